#!/usr/bin/env -S bun --no-env-file --config=/dev/null
// Those flags keep a .env or bunfig.toml in the working directory from changing the settings.
import { SetupError } from "../common/errors.ts";
import { runCommand } from "./commands.ts";

try {
  process.exit(await runCommand(process.argv.slice(2)));
} catch (error) {
  console.error(error instanceof SetupError ? `bunker: ${error.message}` : error);
  process.exit(1);
}
