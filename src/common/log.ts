export type LogFields = Readonly<Record<string, string | number | boolean | undefined>>;
type LogFormat = "text" | "json";
type Level = "info" | "warn" | "error";

/** Messages are fixed text. Anything a user chose goes into `fields`, where it is quoted. */
export type Log = Record<Level, (message: string, fields?: LogFields) => void>;

export function createLog(format: LogFormat, write: (line: string) => void = console.error): Log {
  const at =
    (level: Level) =>
    (message: string, fields: LogFields = {}): void => {
      const time = new Date().toISOString();
      if (format === "json") {
        write(JSON.stringify({ time, level, message, ...fields }));
        return;
      }
      const pairs = Object.entries(fields)
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
      write(`${time} ${level.toUpperCase()} ${message}${pairs.join("")}`);
    };
  return { info: at("info"), warn: at("warn"), error: at("error") };
}
