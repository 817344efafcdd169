import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { formatBytes, formatNumber } from "../format.ts";
import { useSize } from "../hooks.ts";

const HEIGHT = 200;
const DAY_MS = 86_400_000;
/** A canvas cannot follow the theme, so these suit both. */
const COLOURS = { main: "#14a394", second: "#6b83f2", alarm: "#e5604d", axis: "#7b8794", grid: "#7b879426" };
const TIME_STEPS = [
  ...[1, 2, 5, 15, 30, 60, 180, 360].map((minutes) => minutes * 60_000),
  ...[1, 2, 7, 14, 30, 90, 365].map((days) => days * DAY_MS),
];
const BYTE_STEPS = Array.from({ length: 60 }, (_, power) => 2 ** power);
const COUNT_STEPS = Array.from({ length: 13 }, (_, power) => [1, 2, 5].map((digit) => digit * 10 ** power)).flat();

export interface ChartProps {
  label: string;
  unit: "bytes" | "count";
  suffix?: string;
  /** In milliseconds since 1970. */
  times: number[];
  series: { label: string; colour: "main" | "second" | "alarm"; values: number[] }[];
  /** The least time that it spans, up to the last point. */
  spanMs: number;
}

function spanOf(times: number[], leastMs: number): [number, number] {
  const last = times.at(-1) ?? Date.now();
  return [Math.min(times[0] ?? last, last - leastMs), last];
}

function optionsOf({ unit, suffix = "", series, spanMs }: ChartProps, width: number): uPlot.Options {
  const format = (value: number): string => (unit === "bytes" ? formatBytes : formatNumber)(value) + suffix;
  const axis = {
    stroke: COLOURS.axis,
    font: `12px ${getComputedStyle(document.body).fontFamily}`,
    ticks: { show: false },
    grid: { stroke: COLOURS.grid, width: 1 },
  };
  const clock: Intl.DateTimeFormatOptions = { hour: "numeric", minute: "2-digit" };
  const formatTick = (time: number, stepMs: number): string =>
    new Date(time).toLocaleString(undefined, stepMs >= DAY_MS ? { month: "short", day: "numeric" } : clock);
  return {
    width,
    height: HEIGHT,
    ms: 1,
    cursor: { y: false, drag: { x: false, y: false } },
    scales: {
      x: { range: ({ data: [times] }) => spanOf([...times], spanMs) },
      y: { range: (_plot, _min, max) => [0, Math.max(max * 1.15, unit === "bytes" ? 1024 : 4)] },
    },
    axes: [
      {
        ...axis,
        size: 32,
        space: Math.max(70, width / 6),
        incrs: TIME_STEPS,
        grid: { show: false },
        values: (_plot, ticks, _axis, _space, stepMs) => ticks.map((time) => formatTick(time, stepMs)),
      },
      {
        ...axis,
        size: 76,
        space: 36,
        incrs: unit === "bytes" ? BYTE_STEPS : COUNT_STEPS,
        values: (_plot, ticks) => ticks.map(format),
      },
    ],
    series: [
      { label: "Time", value: (_plot, time) => (time === null ? "latest" : new Date(time).toLocaleString()) },
      ...series.map(
        ({ label, colour }): uPlot.Series => ({
          label,
          stroke: COLOURS[colour],
          fill: `${COLOURS[colour]}1f`,
          width: 2,
          points: { show: ({ data: [times] }) => times.length < 3, fill: COLOURS[colour] },
          value: ({ data }, value, index) => format(value ?? data[index]?.at(-1) ?? 0),
        }),
      ),
    ],
  };
}

export function Chart(props: ChartProps): VNode {
  const { ref, width } = useSize<HTMLElement>();
  const plot = useRef<uPlot | undefined>(undefined);
  const data: uPlot.AlignedData = [props.times, ...props.series.map(({ values }) => values)];
  useEffect(() => {
    const drawn = ref.current && width > 0 ? new uPlot(optionsOf(props, width), data, ref.current) : undefined;
    plot.current = drawn;
    return () => drawn?.destroy();
  }, [width, props.unit]);
  useEffect(() => plot.current?.setData(data));
  return <figure ref={ref} class="chart" aria-label={props.label} />;
}
