import { version } from "../../package.json";
import { SetupError } from "../common/errors.ts";
import { columns } from "./help.ts";

interface Command {
  summary: string;
  /** A command's module is loaded only when it runs. `run` resolves to the exit code. */
  load(): Promise<{ run(args: string[]): Promise<number> }>;
}

const COMMANDS: ReadonlyMap<string, Command> = new Map<string, Command>([
  ["server", { summary: "Serve S3 from drives, alone or as a node of a cluster", load: () => import("./server.ts") }],
  ["cluster", { summary: "Start four local nodes, for trying out a cluster", load: () => import("./cluster.ts") }],
  ["edge", { summary: "Cache a distant S3 store on local drives", load: () => import("./edge.ts") }],
  ["health", { summary: "Check a running server, for containers and scripts", load: () => import("./health.ts") }],
  ["admin", { summary: "Manage a running server: health, healing, users, keys", load: () => import("./admin.ts") }],
  ["usage", { summary: "Show what is using the space of a running server", load: () => import("./usage.ts") }],
  ["import", { summary: "Move in from MinIO's drives, or from a live S3 store", load: () => import("./import.ts") }],
  ["inspect", { summary: "Print a drive's records of a key, with no server", load: () => import("./inspect.ts") }],
  ["recover", { summary: "Write out the objects on drives, with no server", load: () => import("./recover.ts") }],
]);

function overview(): string {
  return [
    "Bunker, an S3-compatible, erasure-coded object store",
    "Usage: bunker COMMAND [FLAGS] [ARGUMENTS]",
    `Commands:\n${columns([...COMMANDS].map(([name, { summary }]) => [name, summary]))}`,
    "`bunker COMMAND --help` describes a command. `bunker --version` prints the version.",
  ].join("\n\n");
}

export async function runCommand(args: string[]): Promise<number> {
  const [first = "--help", ...rest] = args;
  if (first === "help") return runCommand([...rest, "--help"]);
  if (["--version", "-v", "version"].includes(first)) {
    console.log(`bunker ${version}`);
    return 0;
  }

  // As with MinIO, flags may also come before the command.
  const position = first.startsWith("-") ? args.findIndex((arg) => COMMANDS.has(arg)) : 0;
  const command = COMMANDS.get(args[position] ?? "");
  if (command) return (await command.load()).run(args.toSpliced(position, 1));
  if (first === "--help" || first === "-h") {
    console.log(overview());
    return 0;
  }
  throw new SetupError(`${JSON.stringify(first)} is not a command. There are: ${[...COMMANDS.keys()].join(", ")}.`);
}
