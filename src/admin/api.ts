/**
 * The frame of the admin API. Promises:
 * - No handler runs for an unsigned request, nor for a caller who lacks the action that its route declares.
 * - No body is read, and no key derived, before that has been checked.
 * - No reply holds up a node that is stopping.
 */
import type { IncomingHttpHeaders } from "node:http";
import { errorCode, errorMessage } from "../common/errors.ts";
import { decodeText } from "../common/text-file.ts";
import type { Access, Action } from "../iam/authorize.ts";
import type { Caller } from "../iam/signed-request.ts";
import { notImplemented, S3Error } from "../s3/errors.ts";
import { decodePath } from "../s3/names.ts";
import type { OwnReply, OwnRequest, OwnRoute } from "../s3/own-routes.ts";
import { AdminError, invalidAdminArgument, isAdminErrorCode } from "./errors.ts";
import { encryptPayload, PayloadDecrypter } from "./payload.ts";

export const ADMIN_PATH = "/minio/admin/v3";
const MAX_BODY_BYTES = 1024 * 1024;
const METHODS = ["GET", "HEAD", "POST", "PUT", "DELETE"] as const;

export type AdminAction = `admin:${string}`;
export type AdminCaller = Caller & { accessKey: string; secretKey: string };

export interface AdminRequest {
  caller: AdminCaller;
  /** After `ADMIN_PATH`, decoded. */
  path: string;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  /** Aborts when the client leaves or the node begins to stop. */
  signal: AbortSignal;
  /** Throws unless the caller is allowed. Await it. */
  authorize(access: Action | Access): Promise<void>;
  /** A query parameter that must be there and not be empty. */
  required(name: string): string;
  /** A body can be read once. The limit is 1 MiB unless given. */
  body(maxBytes?: number): Promise<Buffer>;
  decryptedBody(maxBytes?: number): Promise<Buffer>;
  json(value: unknown): OwnReply;
  /** Under the caller's secret key, unless the caller is the console. A string goes as it is, anything else as JSON. */
  encrypted(value: unknown): Promise<OwnReply>;
}

export interface AdminRoute {
  method: OwnRoute["method"];
  /** After `ADMIN_PATH`, in Elysia's syntax. */
  path: string;
  /** Its name in the audit log and in traces. */
  api: string;
  /** Undefined lets every signed caller through, and the handler authorizes. */
  action: AdminAction | undefined;
  /** No reply is an empty 200. */
  handle(request: AdminRequest): Promise<OwnReply | undefined> | Promise<void>;
}

/** The name defaults to the path: `/add-user` is `AddUser`. */
export function adminRoute(route: Omit<AdminRoute, "api"> & { api?: string }): AdminRoute {
  const words = route.path.replace(/\/[:*].*/, "").split(/[/-]/);
  return { api: words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join(""), ...route };
}

/** A body that must be a JSON object. Its fields are still to be checked. */
export function parseJsonObject(body: Uint8Array): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(decodeText(body));
  } catch {
    // The parser's message quotes the body, which may hold a secret.
    throw new AdminError("XMinioAdminConfigBadJSON", "The body is not valid JSON.");
  }
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new AdminError("XMinioAdminConfigBadJSON", "The body must be a JSON object.");
}

export interface AdminHost {
  /** Aborts when the node begins to stop. */
  draining: AbortSignal;
}

export function mountAdminRoutes(routes: readonly AdminRoute[], host: AdminHost): OwnRoute[] {
  const decrypter = new PayloadDecrypter();

  async function admit(own: OwnRequest, action: AdminAction | undefined): Promise<AdminRequest> {
    const caller = await own.identify();
    const { accessKey, secretKey } = caller;
    if (accessKey === undefined || secretKey === undefined)
      throw new S3Error("AccessDenied", "Access Denied: the admin API needs a signed request.");
    if (action !== undefined) await own.authorize({ action });
    const signal = AbortSignal.any([own.signal, host.draining]);
    return adminRequest(own, { ...caller, accessKey, secretKey }, decrypter, signal);
  }

  const mounted = routes.map(({ method, path, api, action, handle }): OwnRoute => {
    async function answer(own: OwnRequest): Promise<OwnReply> {
      try {
        return (await handle(await admit(own, action))) ?? { status: 200 };
      } catch (error) {
        const code = errorCode(error);
        throw isAdminErrorCode(code) ? new AdminError(code, errorMessage(error)) : error;
      }
    }
    return { method, path: ADMIN_PATH + path, api, handle: answer };
  });
  return [...mounted, ...METHODS.map((method) => ({ method, path: "/minio/admin/*", handle: refuseUnknown }))];
}

/** Newer clients try their own version first, and fall back to ours on a 426. */
async function refuseUnknown({ path }: OwnRequest): Promise<never> {
  if (path.startsWith(`${ADMIN_PATH}/`)) throw notImplemented(`the admin operation ${path.slice(ADMIN_PATH.length)}`);
  throw new AdminError("XMinioAdminVersionMismatch", `Bunker serves version 3 of the admin API, at ${ADMIN_PATH}.`);
}

function adminRequest(
  own: OwnRequest,
  caller: AdminCaller,
  decrypter: PayloadDecrypter,
  signal: AbortSignal,
): AdminRequest {
  const { query, headers, isRestated } = own;
  const { secretKey } = caller;
  const body = (maxBytes: number = MAX_BODY_BYTES): Promise<Buffer> => own.body(maxBytes);
  return {
    caller,
    path: decodePath(own.path.slice(ADMIN_PATH.length)),
    query,
    headers,
    signal,
    authorize: (access) => own.authorize(typeof access === "string" ? { action: access } : access),
    required(name: string): string {
      const value = query.get(name);
      if (value) return value;
      throw invalidAdminArgument(`The parameter ${name} is missing.`);
    },
    body,
    decryptedBody: async (maxBytes) =>
      isRestated ? body(maxBytes) : decrypter.decrypt(secretKey, await body(maxBytes)),
    json: (value) => ({ status: 200, headers: { "Content-Type": "application/json" }, body: JSON.stringify(value) }),
    async encrypted(value: unknown): Promise<OwnReply> {
      const plain = Buffer.from(typeof value === "string" ? value : JSON.stringify(value));
      const type = { "Content-Type": "application/octet-stream" };
      return { status: 200, headers: type, body: isRestated ? plain : await encryptPayload(secretKey, plain) };
    },
  };
}
