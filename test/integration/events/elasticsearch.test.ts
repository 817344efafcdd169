import { expect, test } from "bun:test";
import { numbered } from "../../e2e/events/support.ts";
import { until } from "../../support/until.ts";
import { ARTIFACTS, JAVA, ODD_KEY, PASSWORD, pathOf, unprivileged, useRig, WRONG_PASSWORD } from "./support.ts";

const rig = useRig(async ({ ports, folder }) => {
  await rig.run(["unzip", "-q", `${ARTIFACTS}/elasticsearch.zip`]);
  const [name] = new Bun.Glob("elasticsearch-*").scanSync({ cwd: folder, onlyFiles: false });
  const home = rig.path(name);
  const hash = await Bun.password.hash(PASSWORD, { algorithm: "bcrypt", cost: 4 });
  await rig.write(`${name}/config/users`, `me:${hash.replace("$2b$", "$2a$")}`);
  await rig.write(`${name}/config/users_roles`, "superuser:me");
  await rig.run(["chmod", "-R", "a+rwX", home]);
  const options = {
    "network.host": "127.0.0.1",
    "http.port": ports.plain,
    "transport.port": ports.second,
    "discovery.type": "single-node",
    "xpack.security.enabled": true,
    "cluster.routing.allocation.disk.threshold_enabled": false,
  };
  const properties = [
    `es.path.home=${home}`,
    `es.path.conf=${home}/config`,
    "es.distribution.flavor=default",
    "es.distribution.type=zip",
    `java.io.tmpdir=${folder}`,
    "java.security.manager=allow",
    "log4j2.disable.jmx=true",
  ];
  const java = [...JAVA, ...properties.map((property) => `-D${property}`), "-cp", `${home}/lib/*`];
  const flags = Object.entries(options).map(([option, value]) => `-E${option}=${value}`);
  await rig
    .spawn(unprivileged([...java, "org.elasticsearch.bootstrap.Elasticsearch", ...flags]), { LIBFFI_TMPDIR: folder })
    .waitFor(/\] started/);
  await until(async () => expect((await ask("_cluster/health")).status).toBe("green"));
});
const url = `url=http://127.0.0.1:${rig.ports.relayed}`;
const settings = `${url} username=me password=${PASSWORD}`;

async function ask(path: string) {
  const headers = { Authorization: `Basic ${btoa(`me:${PASSWORD}`)}` };
  return (await fetch(`http://127.0.0.1:${rig.ports.plain}/${path}`, { headers })).json();
}

async function documents(index: string) {
  await ask(`${index}/_refresh`);
  return (await ask(`${index}/_search?size=1000&sort=_seq_no`)).hits.hits;
}

test("the namespace format keeps a document for each object", async () => {
  const route = await rig.route("elasticsearch", `${settings} index=objects`);
  for (const key of [ODD_KEY, ODD_KEY, "gone"]) await route.put(key);
  for (const key of ["gone", "never there"]) await route.remove(key);
  await route.delivered();
  expect((await documents("objects")).map(({ _source }) => pathOf(_source.Records[0]))).toEqual([
    `${route.Bucket}/${ODD_KEY}`,
  ]);
});

test("a late event does not undo a later one, and the document's id is the one that MinIO gives it", () =>
  rig.expectLateEventsIgnored("elasticsearch", `${settings} index=late`, async () => {
    return (await ask("late/_doc/Zko3ykSGDO3cv1yzcSb3fIaOov_DfzN-sl7ehPptMqQ="))._source?.Records[0].s3.object
      .sequencer;
  }));

test("the access format adds a document for each event, through outages", async () => {
  const withUser = url.replace("//", `//me:${encodeURIComponent(PASSWORD)}@`);
  const route = await rig.route("elasticsearch", `${withUser} index=log format=access`);
  await rig.expectOutagesSurvived(route, async () =>
    (await documents("log")).map(({ _source }) => pathOf(_source.Records[0])),
  );
});

test("metadata that the index has no fields for holds up no other event", async () => {
  const route = await rig.route("elasticsearch", `${settings} index=fields`);
  const { Bucket } = route;
  const putWith = (Key: string, names: string[]) =>
    rig.bunker.s3.putObject({ Bucket, Key, Body: "body", Metadata: Object.fromEntries(names.map((n) => [n, "v"])) });
  await putWith("text", ["a"]);
  await putWith("object", ["a.b"]);
  await putWith("deep", ["d.".repeat(30).concat("d")]);
  for (let at = 0; at < 12; at++) await putWith(`wide-${at}`, numbered(50, `${at}-`));
  await route.put("last");
  await route.delivered();
  expect((await documents("fields")).map(({ _source }) => pathOf(_source.Records[0]))).toContain(`${Bucket}/last`);
});

test("a wrong password is refused", async () => {
  expect(await rig.refusal("elasticsearch", `${url} index=i username=me password=${WRONG_PASSWORD}`)).toContain("401");
});
