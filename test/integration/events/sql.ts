import { expect, test } from "bun:test";
import { ODD_KEY, pathOf, type useRig } from "./support.ts";

const parsed = (value) => (typeof value === "string" ? JSON.parse(value) : value);

/** What PostgreSQL and MySQL must both do. `keyColumn` is that of the namespace format. */
export function testTables(
  rig: ReturnType<typeof useRig>,
  type: string,
  settings: string,
  sql: () => Bun.SQL,
  keyColumn: string,
) {
  test("the namespace format keeps a row for each object", async () => {
    const route = await rig.route(type, `${settings} table=objects`);
    for (const key of [ODD_KEY, ODD_KEY, "gone", "GONE", "k".repeat(1024)]) await route.put(key);
    await route.remove("gone");
    await route.delivered();

    const rows = await sql().unsafe(`SELECT ${keyColumn} AS path, value FROM objects`);
    const paths = ["GONE", ODD_KEY, "k".repeat(1024)].map((key) => `${route.Bucket}/${key}`);
    expect(rows.map(({ path }) => path).sort()).toEqual(paths);
    expect(rows.map(({ value }) => pathOf(parsed(value).Records[0])).sort()).toEqual(paths);
  });

  test("a late event does not undo a later one", () =>
    rig.expectLateEventsIgnored(type, `${settings} table=late`, async () => {
      const [row] = await sql().unsafe("SELECT value FROM late");
      return parsed(row?.value)?.Records[0].s3.object.sequencer;
    }));

  test("the access format adds a row for each event, through outages", async () => {
    const route = await rig.route(type, `${settings} table=access_log format=access max_open_connections=2`);
    const rows = () => sql().unsafe("SELECT event_time, event_data FROM access_log");
    const recordOf = ({ event_data }) => parsed(event_data).Records[0];
    await rig.expectOutagesSurvived(route, async () => (await rows()).map((row) => pathOf(recordOf(row))));
    const [first] = await rows();
    expect(first.event_time.toISOString().slice(0, 19)).toBe(recordOf(first).eventTime.slice(0, 19));
  });

  test("a table of another shape is refused", async () => {
    await sql().unsafe("CREATE TABLE other (id int)");
    expect(await rig.refusal(type, `${settings} table=other`)).toMatch(/column/i);
  });
}
