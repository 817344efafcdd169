/** Moving a MinIO into Bunker: `bunker import minio` from its drives, against `mc mirror` from the running server. */

import { ACCESS_KEY, SECRET_KEY } from "./client.ts";
import { type BenchOptions, BUCKET, BUNKER, Deployment } from "./deployment.ts";
import { drive, KIB, MIB } from "./load.ts";
import { Objects } from "./objects.ts";
import { below, median, type Pair, type Report, timesPeer } from "./report.ts";

const PEAK_LIMIT_MB = 250;
const ROUNDS = 3;

/** Memory must stay under one limit, however many the objects and however large. */
const LOADS = [
  { count: 2000, bytes: 4 * KIB },
  { count: 20_000, bytes: 4 * KIB },
  { count: 1000, bytes: MIB },
  { count: 8, bytes: 64 * MIB },
];
const QUICK_LOADS = [
  { count: 200, bytes: 4 * KIB },
  { count: 2, bytes: 20 * MIB },
];

interface Run {
  seconds: number;
  peakMb: number;
}

/** Times a command that fills a fresh Bunker, and makes sure that it did. */
async function moveInto(
  dir: string,
  lastKey: string,
  prepare: (target: string) => [string[], Record<string, string>],
): Promise<Run> {
  await using target = await Deployment.create(BUNKER, dir);
  const [command, env] = prepare(`127.0.0.1:${target.ports[0]}`);
  await Bun.spawn(["sync", "-f", dir]).exited;
  const startedAt = performance.now();
  const child = Bun.spawn(command, { env: { ...env, HOME: dir }, cwd: dir, stdout: "ignore", stderr: "pipe" });
  const [exitCode, errors] = await Promise.all([child.exited, child.stderr.text()]);
  const seconds = (performance.now() - startedAt) / 1000;
  if (exitCode !== 0) throw new Error(`${command.join(" ")} exited with ${exitCode}:\n${errors}`);
  await target.send({ method: "HEAD", path: `${BUCKET}/${lastKey}` });
  return { seconds, peakMb: Number(child.resourceUsage()?.maxRSS) / 1e6 };
}

export async function benchImport({ minio, mc, dir, quick }: BenchOptions, report: Report): Promise<void> {
  if (!minio || !mc) return console.log("It needs --minio and --mc.");
  for (const { count, bytes } of quick ? QUICK_LOADS : LOADS) {
    await using source = await Deployment.create([minio], dir);
    const objects = new Objects(source, bytes);
    await drive(
      source,
      { clients: Math.min(count, 16), operations: count },
      bytes > MIB ? objects.putInParts : objects.put,
    );
    const lastKey = Objects.keyOf(count - 1);
    const alias = (host: string): string => `http://${ACCESS_KEY}:${SECRET_KEY}@${host}`;

    const [imports, mirrors]: [Run[], Run[]] = [[], []];
    for (let round = 0; round < (quick ? 1 : ROUNDS); round++) {
      if (round > 0) await source.start();
      mirrors.push(
        await moveInto(dir, lastKey, (target) => [
          [mc, "mirror", "--quiet", `from${BUCKET}`, `to${BUCKET}`],
          { MC_HOST_from: alias(`127.0.0.1:${source.ports[0]}`), MC_HOST_to: alias(target) },
        ]),
      );
      await source.stop();
      imports.push(
        await moveInto(dir, lastKey, (target) => [
          [...BUNKER, "import", "minio", ...source.drives, "--to", target],
          { BUNKER_ROOT_USER: ACCESS_KEY, BUNKER_ROOT_PASSWORD: SECRET_KEY },
        ]),
      );
    }

    const medians = (read: (run: Run) => number): Pair => ({
      bunker: median(imports.map(read)),
      peer: median(mirrors.map(read)),
    });
    const isSmall = bytes < MIB;
    const name = `${count.toLocaleString("en-US")} objects of ${isSmall ? `${bytes / KIB} KiB` : `${bytes / MIB} MiB`}`;
    const rates = medians(({ seconds }) => (isSmall ? count : (count * bytes) / 1e6) / seconds);
    report({ name, unit: isSmall ? "objects/s" : "MB/s", ...rates, target: timesPeer(1) });
    report({
      name: `${name}: peak resident`,
      unit: "MB",
      ...medians(({ peakMb }) => peakMb),
      target: below(PEAK_LIMIT_MB),
    });
  }
}
