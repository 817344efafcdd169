import { expect } from "bun:test";
import type { TestServer } from "./server.ts";
import { until } from "./until.ts";

export const health = (server: TestServer, check: string, init?: RequestInit) =>
  fetch(`${server.endpoint}/minio/health/${check}`, init);

export function untilHealth(server: TestServer, check: string, status: number) {
  return until(async () => expect((await health(server, check)).status, server.output()).toBe(status));
}

/** Starts a server that must refuse to, and returns what it said. */
export async function refusedStart(server: TestServer) {
  server.launch();
  expect(await server.process.finish(), server.output()).toBe(1);
  return server.output();
}

export function untilLogged(server: TestServer, text: string) {
  return until(() => expect(server.output()).toContain(text));
}
