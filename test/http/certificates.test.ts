import { afterEach, beforeEach, describe, expect, test } from "bun:test";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { systemClock } from "../../src/common/clock.ts";
import { createLog } from "../../src/common/log.ts";
import { loadKeyPair, loadTrustedCertificates } from "../../src/http/certificates.ts";
import { listen } from "../../src/http/listener.ts";
import { temporaryFolder } from "../support/process.ts";
import { untilTrue } from "../support/until.ts";
import { selfSigned } from "./self-signed.ts";
import { Wire } from "./wire.ts";

const [first, second, third] = ["first", "second", "third"].map(selfSigned);
let folder: string;
beforeEach(async () => {
  folder = await temporaryFolder();
});
afterEach(() => rmSync(folder, { recursive: true }));

function write({ cert, key }: { cert?: string | Buffer; key?: string | Buffer }, into = folder) {
  mkdirSync(into, { recursive: true });
  if (cert !== undefined) writeFileSync(join(into, "public.crt"), cert);
  if (key !== undefined) writeFileSync(join(into, "private.key"), key);
}

describe("at start", () => {
  test("an empty or missing folder means no TLS", () => {
    expect(loadKeyPair(folder)).toBeUndefined();
    expect(loadKeyPair(join(folder, "missing"))).toBeUndefined();
    expect(loadTrustedCertificates(join(folder, "missing"))).toEqual([]);
  });

  const encrypted = createPrivateKey(first.key).export({
    type: "pkcs8",
    format: "pem",
    cipher: "aes-256-cbc",
    passphrase: "secret",
  });
  test.each([
    ["holds public.crt but no private.key", { cert: first.cert }],
    ["holds private.key but no public.crt", { key: first.key }],
    ["private.key is not the key of the first certificate", { cert: first.cert, key: second.key }],
    ["public.crt does not hold a whole PEM certificate", { ...first, cert: first.cert.slice(0, 200) }],
    ["public.crt does not hold a whole PEM certificate", { ...first, cert: first.cert + second.cert.slice(0, 200) }],
    ["public.crt does not hold a whole PEM certificate", { ...first, cert: "" }],
    ["public.crt does not hold a whole PEM certificate", { cert: first.key, key: first.cert }],
    ["private.key does not hold a whole PEM private key", { ...first, key: first.key.slice(0, 100) }],
    ["private.key is protected by a password", { ...first, key: encrypted }],
  ])("%s", (message, files) => {
    write(files);
    expect(() => loadKeyPair(folder)).toThrow(message);
  });

  test.each([
    ["a byte-order mark", (pem) => `\ufeff${pem}`],
    ["CRLF", (pem) => pem.replaceAll("\n", "\r\n")],
    ["UTF-16", (pem) => Buffer.from(`\ufeff${pem}`, "utf16le")],
    ["indentation and blank lines", (pem) => `\n  ${pem.replaceAll("\n", " \n\n\t")}`],
    ["text above it and no final line end", (pem) => `Bag Attributes\n  friendlyName: café\n${pem.trim()}`],
  ])("files with %s read like clean ones", (_name, save) => {
    write({ cert: save(first.cert + second.cert), key: save(first.key) });
    expect(loadKeyPair(folder)).toEqual({ cert: first.cert + second.cert, key: first.key });
  });

  test("trusts bundles and DER files in CAs/, and its own certificate", () => {
    write(first);
    mkdirSync(join(folder, "CAs/..data"), { recursive: true });
    writeFileSync(join(folder, "CAs/a.pem"), second.cert + third.cert);
    writeFileSync(join(folder, "CAs/b.cer"), new X509Certificate(second.cert).raw);
    expect(loadTrustedCertificates(folder)).toEqual([second.cert, third.cert, second.cert, first.cert]);

    writeFileSync(join(folder, "CAs/notes.txt"), "hello");
    expect(() => loadTrustedCertificates(folder)).toThrow("notes.txt does not hold a whole PEM certificate");
  });
});

describe("while serving", () => {
  async function start() {
    const logged: string[] = [];
    const listener = await listen({
      host: "127.0.0.1",
      port: 0,
      certsDir: folder,
      clock: { ...systemClock, after: (_delayMs, action) => systemClock.after(5, action) },
      log: createLog("text", (line) => logged.push(line)),
      onRequest: (_request, response) => response.end("hello"),
    });
    const dial = async (servername?: string) => {
      const ca = [first.cert, second.cert, third.cert];
      const socket = connect({ host: "127.0.0.1", port: listener.port, ca, servername });
      await once(socket, "secureConnect");
      return socket;
    };
    const servedName = async (servername?: string) => {
      const socket = await dial(servername);
      const name = socket.getPeerCertificate().subject.CN;
      socket.destroy();
      return name;
    };
    const timesLogged = (text: string) => logged.filter((line) => line.includes(text)).length;
    return { listener, dial, servedName, timesLogged, [Symbol.asyncDispose]: () => listener.drain(0) };
  }

  test("a renewal takes effect once it is whole, and open connections carry on", async () => {
    write(first);
    await using server = await start();
    expect(server.listener.secure).toBe(true);
    using open = new Wire(await server.dial());

    write({ cert: second.cert.slice(0, 300) });
    await untilTrue(() => server.timesLogged("whole PEM certificate"));
    write({ cert: second.cert });
    await untilTrue(() => server.timesLogged("is not the key"));
    rmSync(join(folder, "private.key"));
    await untilTrue(() => server.timesLogged("ENOENT"));
    expect(await server.servedName()).toBe("first");

    write({ key: second.key });
    await untilTrue(() => server.timesLogged("Reloaded"));
    expect([await server.servedName(), await server.servedName("localhost")]).toEqual(["second", "second"]);
    open.sendHead("GET", "/");
    expect((await open.reply()).text).toBe("hello");
    expect([server.timesLogged("is not the key"), server.timesLogged("Reloaded")]).toEqual([1, 1]);
  });

  test("follows a swapped link, as Kubernetes updates a secret", async () => {
    const publish = (pair, version: string) => {
      write(pair, join(folder, version));
      symlinkSync(version, join(folder, "..data_tmp"));
      renameSync(join(folder, "..data_tmp"), join(folder, "..data"));
    };
    publish(first, "..v1");
    for (const name of ["public.crt", "private.key"]) symlinkSync(join("..data", name), join(folder, name));
    await using server = await start();

    for (const [index, pair] of [second, third].entries()) {
      publish(pair, `..v${index + 2}`);
      rmSync(join(folder, `..v${index + 1}`), { recursive: true });
      await untilTrue(() => server.timesLogged("Reloaded") > index);
      expect(await server.servedName()).toBe(["second", "third"][index]);
    }
  });
});
