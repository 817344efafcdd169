/** Reading the metrics endpoints as Prometheus does. */
import { expect } from "bun:test";
import { createHmac } from "node:crypto";
import type { TestServer } from "../support/server.ts";

export const PATHS = {
  cluster: "/minio/v2/metrics/cluster",
  node: "/minio/v2/metrics/node",
  bucket: "/minio/v2/metrics/bucket",
  resource: "/minio/v2/metrics/resource",
  legacy: "/minio/prometheus/metrics",
};
export type Endpoint = keyof typeof PATHS;
export const ENDPOINTS = Object.keys(PATHS) as Endpoint[];

type Labels = Record<string, string>;

export function signToken(claims: object, secret: string, alg = "HS512") {
  const signed = [{ alg, typ: "JWT" }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"));
  const hmac = createHmac(`sha${alg.slice(2)}`, secret).update(signed.join("."));
  return [...signed, hmac.digest("base64url")].join(".");
}

export const tokenOf = ({ accessKey, secretKey }: TestServer) =>
  signToken({ iss: "prometheus", sub: accessKey }, secretKey);

export class Scrape {
  readonly samples: { name: string; labels: Labels; value: number }[];

  /** Fails on a line that is not a sample or a comment, and on a series that is there twice. */
  constructor(readonly text: string) {
    const lines = text.split("\n").filter((line) => line !== "" && !line.startsWith("# "));
    this.samples = lines.map((line) => {
      const [, name, pairs = "", value] = /^(\w+)(?:\{((?:\w+="(?:[^"\\]|\\[\\"n])*",?)+)\})? (\S+)$/.exec(line);
      const labels = [...pairs.matchAll(/(\w+)=("(?:[^"\\]|\\.)*")/g)].map((pair) => [pair[1], JSON.parse(pair[2])]);
      return { name, labels: Object.fromEntries(labels), value: Number(value) };
    });
    expect(new Set(lines.map((line) => line.slice(0, line.lastIndexOf(" ")))).size).toBe(lines.length);
  }

  get families() {
    return [...this.text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name);
  }

  #matching(name: string, labels: Labels) {
    const wanted = Object.entries(labels);
    return this.samples.filter((one) => one.name === name && wanted.every(([key, value]) => one.labels[key] === value));
  }

  /** Of the one series that has these labels; undefined if none has. */
  value(name: string, labels: Labels = {}) {
    const matching = this.#matching(name, labels);
    expect(matching.length, name).toBeLessThanOrEqual(1);
    return matching[0]?.value;
  }

  /** The values of a metric, by one of its labels. */
  by(label: string, name: string, labels: Labels = {}) {
    return Object.fromEntries(this.#matching(name, labels).map((one) => [one.labels[label], one.value]));
  }
}

export async function scrape(server: TestServer, endpoint: Endpoint) {
  const headers = { Authorization: `Bearer ${tokenOf(server)}` };
  const response = await fetch(server.endpoint + PATHS[endpoint], { headers });
  expect(response.status).toBe(200);
  return new Scrape(await response.text());
}
