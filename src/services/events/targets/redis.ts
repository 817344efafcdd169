import { RedisClient } from "bun";
import { errorMessage } from "../../../common/errors.ts";
import type { TargetValues } from "../subsystems.ts";
import { authorityOf, CONNECT_MS, documentOf, type Link, type Message, orClose } from "./link.ts";

/** Sets or removes a field, unless it holds a later event. Sequencers of another length are MinIO's, and earlier. */
const UNLESS_SUPERSEDED = `
  local field, sequencer, value = ARGV[1], ARGV[2], ARGV[3]
  local held = string.match(redis.call('HGET', KEYS[1], field) or '', '.*"sequencer":"(%x+)"')
  if held and #held == #sequencer and held > sequencer then return 0 end
  if value == '' then return redis.call('HDEL', KEYS[1], field) end
  return redis.call('HSET', KEYS[1], field, value)`;

export function connectRedis({ address, key, format, user = "", password = "" }: TargetValues<"redis">): Promise<Link> {
  const userInfo = user || password ? `${encodeURIComponent(user)}:${encodeURIComponent(password)}@` : "";
  const options = { connectionTimeout: CONNECT_MS, autoReconnect: false, enableOfflineQueue: false };
  const client = new RedisClient(`redis://${userInfo}${authorityOf(address)}`, options);
  const close = (): void => client.close();

  async function mayRunScripts(): Promise<boolean> {
    try {
      await client.send("EVAL", ["return redis.call('HGET', KEYS[1], '')", "1", key]);
      return true;
    } catch (error) {
      if (/NOPERM|unknown command|can't run this command|no permissions/i.test(errorMessage(error))) return false;
      throw error;
    }
  }

  function append(messages: Message[]): Promise<void> {
    const items = messages.map(({ record, time }) => `[{"Event":[${record}],"EventTime":${JSON.stringify(time)}}]`);
    return client.send("RPUSH", [key, ...items]);
  }

  function update(message: Message, isGuarded: boolean): Promise<void> {
    const { path, sequencer, isRemoval } = message;
    const value = isRemoval ? "" : documentOf(message);
    if (isGuarded) return client.send("EVAL", [UNLESS_SUPERSEDED, "1", key, path, sequencer, value]);
    return isRemoval ? client.send("HDEL", [key, path]) : client.send("HSET", [key, path, value]);
  }

  return orClose(close, async () => {
    await client.connect();
    const [found, wanted] = [await client.send("TYPE", [key]), format === "access" ? "list" : "hash"];
    if (found !== "none" && found !== wanted)
      throw new Error(`Its key holds a ${found}, and ${format} needs a ${wanted}.`);
    if (format === "access") return { maxBatch: 256, send: append, close };
    const isGuarded = await mayRunScripts();
    const send = async (messages: Message[]): Promise<void> => {
      await Promise.all(messages.map((message) => update(message, isGuarded)));
    };
    return { maxBatch: 256, send, close };
  });
}
