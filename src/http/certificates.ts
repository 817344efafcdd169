/** The certificates folder: `public.crt`, `private.key` and `CAs/`. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { type Clock, sleep } from "../common/clock.ts";
import { errorCode, errorMessage, SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";

/** Both in PEM: a certificate chain, leaf first, and the leaf's key. */
export interface KeyPair {
  cert: string;
  key: string;
}

const CERTIFICATE_FILE = "public.crt";
const KEY_FILE = "private.key";
const AUTHORITIES_FOLDER = "CAs";
const RELOAD_INTERVAL_MS = 1000;

export function hasCertificate(certsDir: string | undefined): boolean {
  return certsDir !== undefined && existsSync(join(certsDir, CERTIFICATE_FILE));
}

/** Undefined when the folder holds neither file. One file alone, or a pair that cannot serve, is a `SetupError`. */
export function loadKeyPair(certsDir: string): KeyPair | undefined {
  const certificate = ifPresent(join(certsDir, CERTIFICATE_FILE), readBytes);
  const key = ifPresent(join(certsDir, KEY_FILE), readBytes);
  if (certificate && key) return parseKeyPair(certsDir, certificate, key);
  if (!certificate && !key) return undefined;
  const [present, missing] = certificate ? [CERTIFICATE_FILE, KEY_FILE] : [KEY_FILE, CERTIFICATE_FILE];
  throw new SetupError(`${certsDir} holds ${present} but no ${missing}. TLS needs both.`);
}

/** What to trust when dialing a peer, one PEM each: everything in `CAs/`, and this node's own chain. */
export function loadTrustedCertificates(certsDir: string | undefined): string[] {
  if (certsDir === undefined) return [];
  const folder = join(certsDir, AUTHORITIES_FOLDER);
  const authorities = (ifPresent(folder, (path) => readdirSync(path)) ?? [])
    // Kubernetes keeps a mount's real files in hidden folders beside the links to them.
    .filter((name) => !name.startsWith("."))
    .sort()
    .map((name) => join(folder, name))
    .filter((path) => ifPresent(path, (file) => statSync(file).isFile()));
  return [...authorities, join(certsDir, CERTIFICATE_FILE)].flatMap((path) => {
    const bytes = ifPresent(path, readBytes);
    return bytes ? parseCertificates(path, bytes).map(String) : [];
  });
}

/**
 * Applies each new usable pair until the returned function is called. An unusable one, as in the middle of a
 * renewal, leaves the last good pair in service. Contents are polled, because file events miss swapped symbolic
 * links and network mounts.
 */
export function watchKeyPair(
  certsDir: string,
  initial: KeyPair,
  { clock, log, apply }: { clock: Clock; log: Log; apply(next: KeyPair): void },
): () => void {
  const stopped = new AbortController();
  let current = initial;
  let reported: string | undefined;

  async function reload(): Promise<void> {
    const certificate = await readFile(join(certsDir, CERTIFICATE_FILE));
    const next = parseKeyPair(certsDir, certificate, await readFile(join(certsDir, KEY_FILE)));
    reported = undefined;
    if (stopped.signal.aborted || (next.cert === current.cert && next.key === current.key)) return;
    apply(next);
    current = next;
    log.info("Reloaded the TLS certificate", { validUntil: new X509Certificate(next.cert).validTo });
  }

  function report(error: unknown): void {
    const cause = errorMessage(error);
    if (cause !== reported) log.warn("Keeping the previous TLS certificate", { cause });
    reported = cause;
  }

  async function poll(): Promise<void> {
    for (;;) {
      await sleep(clock, RELOAD_INTERVAL_MS, stopped.signal);
      if (stopped.signal.aborted) return;
      await reload().catch(report);
    }
  }

  void poll();
  return (): void => stopped.abort();
}

function parseKeyPair(certsDir: string, certificateBytes: Buffer, keyBytes: Buffer): KeyPair {
  const certificatePath = join(certsDir, CERTIFICATE_FILE);
  const keyPath = join(certsDir, KEY_FILE);
  const chain = parseCertificates(certificatePath, certificateBytes);
  const keyText = cleanPem(keyBytes);
  if (/ENCRYPTED PRIVATE KEY|Proc-Type: 4,ENCRYPTED/.test(keyText)) {
    throw new SetupError(`${keyPath} is protected by a password. Decrypt it with: openssl pkey -in ${KEY_FILE}`);
  }
  const key = orExplain(() => createPrivateKey(keyText), `${keyPath} does not hold a whole PEM private key`);
  if (!chain[0]?.checkPrivateKey(key)) {
    throw new SetupError(`${keyPath} is not the key of the first certificate in ${certificatePath}.`);
  }
  return { cert: chain.join(""), key: key.export({ type: "pkcs8", format: "pem" }).toString() };
}

function parseCertificates(path: string, bytes: Buffer): X509Certificate[] {
  const text = cleanPem(bytes);
  const blocks = text.split(/(?=-----BEGIN )/).filter((block) => block.startsWith("-----BEGIN CERTIFICATE"));
  // A file with no PEM in it may still be one certificate in DER, as Windows exports them.
  return (blocks.length > 0 ? blocks : [bytes]).map((block) =>
    orExplain(() => new X509Certificate(block), `${path} does not hold a whole PEM certificate`),
  );
}

/** Undoes what editors and shells do to a text file: byte-order marks, UTF-16, other line ends, indentation. */
function cleanPem(bytes: Buffer): string {
  const ascii = bytes.toString("latin1").replace(/[^ -~\r\n]/g, "");
  const lines = ascii.split(/[\r\n]/).map((line) => line.trim());
  return `${lines.filter(Boolean).join("\n")}\n`;
}

function orExplain<Value>(parse: () => Value, problem: string): Value {
  try {
    return parse();
  } catch {
    throw new SetupError(`${problem}.`);
  }
}

function readBytes(path: string): Buffer {
  return readFileSync(path);
}

function ifPresent<Value>(path: string, read: (path: string) => Value): Value | undefined {
  try {
    return read(path);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw new SetupError(`Cannot read ${path}: ${errorMessage(error)}.`);
  }
}
