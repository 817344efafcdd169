/** `mc support profile`: a zip with the profiles of every thread of every node. */
import { errorMessage } from "../common/errors.ts";
import type { Caller } from "../grid/caller.ts";
import { defineCall } from "../grid/definitions.ts";
import { notImplemented, S3Error } from "../s3/errors.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { type ProfileFile, type ProfileRequest, Profiler, profileThread } from "../services/profiler.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { problemsOf } from "./fleet.ts";
import { durationParameter } from "./go-values.ts";
import { zipReply } from "./zip.ts";

const DEFAULT_MS = 60_000;
const LONGEST_MS = 300_000;
/** For a thread to hand its profile over. A node gets twice that. */
const GRACE_MS = 10_000;

/** Each file is gzipped, so that a node's many fit in one message. */
const profileNode = defineCall<ProfileRequest, { name: string; packed: Uint8Array<ArrayBuffer> }[]>(
  164,
  "admin.profile",
);

export function profileRoute(
  { fleet, clock, draining }: AdminContext,
  threads: () => (Caller & { name: string })[],
): AdminRoute {
  const profiler = new Profiler(clock);
  const nodes = fleet.offer(profileNode, async (request, signal) => {
    const named = (thread: string, files: ProfileFile[]): ProfileFile[] =>
      files.map(({ name, content }) => ({ name: `${thread}-${name}`, content }));
    const ofThreads = threads().map(async (thread) => {
      const asked = thread.call(profileThread, request, { signal, timeoutMs: request.durationMs + GRACE_MS });
      return named(thread.name, await asked.catch((error) => [{ name: "error.txt", content: errorMessage(error) }]));
    });
    const own = profiler.take(request, signal).then((files) => named("main", files));
    const files = (await Promise.all([own, ...ofThreads])).flat();
    return files.map(({ name, content }) => ({ name, packed: Bun.gzipSync(content, { level: 1 }) }));
  });

  async function handle({ query, required, signal }: AdminRequest): Promise<OwnReply> {
    const types = required("profilerType").split(",");
    const lacking = types.filter((type) => type !== "cpu" && type !== "mem");
    if (lacking.length === types.length) throw notImplemented("profiles other than cpu and mem");
    const durationMs = durationParameter(query, "duration", LONGEST_MS) ?? DEFAULT_MS;
    const request = { cpu: types.includes("cpu"), heap: types.includes("mem"), durationMs };
    const answers = await nodes.askAll(request, { signal, timeoutMs: durationMs + 2 * GRACE_MS });
    const problems = problemsOf(answers);
    if (draining.aborted) throw new S3Error("ServiceUnavailable", "The server is stopping.");
    if (problems.length === answers.length) throw new S3Error("InvalidRequest", problems.join(" "));
    const notes = [...problems, ...lacking.map((type) => `Bunker has no ${type} profile.`)];
    function* files(): Generator<ProfileFile> {
      for (const answer of answers) {
        for (const { name, packed } of answer.ok ? answer.reply : []) {
          yield {
            name: `${answer.host.replace(/[^\w.-]/g, "_")}/${name}`,
            content: Buffer.from(Bun.gunzipSync(packed)).toString(),
          };
        }
      }
      if (notes.length > 0) yield { name: "missing.txt", content: `${notes.join("\n")}\n` };
    }
    return zipReply(files());
  }

  return adminRoute({ method: "POST", path: "/profile", action: "admin:Profiling", handle });
}
