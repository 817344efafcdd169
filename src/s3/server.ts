/**
 * The way of every request: route, identify, authenticate, authorize, run, send. Promises:
 * - No body is asked for until all but the last two have passed, except the fields in which a form is signed.
 * - A request whose body is read whole is authorized again once that has arrived.
 * - An error before the first byte of a reply is sent as that reply. A later one breaks the connection, so that a
 *   short body never passes for a whole one.
 * - A request holds its place in the bound until both its work and its reply are over.
 */
import { randomBytes } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Clock } from "../common/clock.ts";
import { errorMessage } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import type { Form } from "../http/form.ts";
import type { Reply } from "../http/reply.ts";
import { type Authenticator, createAuthenticator, renewCaller } from "../iam/authenticator.ts";
import type { Keyring } from "../iam/keyring.ts";
import { withQueryHeaders } from "../iam/signed-request.ts";
import type { TokenService } from "../iam/sts.ts";
import { admit, admitAgain } from "./access/admission.ts";
import { findBucket, hideAbsence } from "./access/gate.ts";
import { corsRulesOf, preflight } from "./cors.ts";
import { errorReply, errorXml, toS3Error } from "./error-reply.ts";
import { invalidArgument, notImplemented, S3Error } from "./errors.ts";
import { Exchange, type FinishedRequest, type Restatement } from "./exchange.ts";
import { withHeartbeat } from "./heartbeat.ts";
import { MAX_REQUESTS_IN_PROGRESS } from "./limits.ts";
import { createMemoryBudgets } from "./memory-budget.ts";
import { checkBucketName, checkKey, decodePath, parseVersionId } from "./names.ts";
import { refuseUnsupportedHeaders } from "./objects/unsupported-headers.ts";
import type { Relay, S3Context } from "./operation.ts";
import { answerOwnRoute, type Credentials, type OwnRoute } from "./own-routes.ts";
import { postObject, receiveForm } from "./post/post-object.ts";
import { type Address, createRouter, type Destination, type WebsiteAddress } from "./router.ts";
import { identify, unidentified } from "./routing-table.ts";
import { answerSts, stsErrorReply, takeParameters } from "./sts.ts";
import { TrustedProxies } from "./trusted-proxies.ts";
import { errorPage } from "./website/error-page.ts";
import { visitWebsite } from "./website/visit.ts";

export interface S3HandlerOptions extends S3Context {
  keyring: Keyring;
  tokens: TokenService;
  /** A request to `bucket.domain` names its bucket in the host. */
  domains: string[];
  /** A request to `bucket.domain` is for the bucket's website. */
  websiteDomains?: string[];
  /** Their pages may call STS, and the buckets that have no CORS rules. */
  corsOrigins?: readonly string[];
  clock: Clock;
  log: Log;
  routes: OwnRoute[];
  /** S3 requests beyond this many at once get `SlowDown`, as do STS requests. Own routes are not counted. */
  maxRequestsInProgress?: number;
  /** The size of the transfer buffers, which what else requests may keep in memory follows. */
  bufferBytes?: number;
  /** Called once for each S3 request, when it is over. */
  observe?(finished: FinishedRequest): void;
  /** Called once for every request, S3 or not, when it is over. */
  audit?(finished: FinishedRequest): void;
  /** The proxies whose `X-Forwarded-For` and `X-Forwarded-Proto` are believed. */
  trustedProxies?: readonly string[];
  /** May answer a request to the root in place of S3. */
  greet?(exchange: Exchange): Reply | undefined;
}

/** An edge has a relay in place of a store and of all that goes with one. */
export type EdgeHandlerOptions = Omit<S3HandlerOptions, keyof S3Context | "tokens"> &
  Pick<S3Context, "keyring" | "region" | "clock"> & { relay: Relay };

export type S3Handler = (request: IncomingMessage, response: ServerResponse, restatement?: Restatement) => void;

export function createS3Handler(options: S3HandlerOptions | EdgeHandlerOptions): S3Handler {
  const { clock, log, observe, audit, maxRequestsInProgress = MAX_REQUESTS_IN_PROGRESS } = options;
  const route = createRouter(options.domains, options.routes, options.websiteDomains);
  const authenticate = createAuthenticator(options.keyring, clock);
  const nextRequestId = requestIds();
  const proxies = new TrustedProxies(options.trustedProxies ?? []);
  const budgets = createMemoryBudgets(options.bufferBytes ?? 0);
  const surroundings = { hostId: randomBytes(12).toString("hex"), clock, proxies, budgets };
  /** Apart, because STS and forms read a body from anybody, and strangers must not use up the places of S3. */
  const inProgress = { s3: 0, sts: 0, forms: 0 };

  function ofServer(feature: string): S3HandlerOptions {
    if ("relay" in options) throw notImplemented(`${feature} at an edge`);
    return options;
  }

  function authenticatorOf(exchange: Exchange): Authenticator {
    return async (request, region, stsBodySha256) =>
      exchange.noteCaller(await authenticate(request, region, stsBodySha256));
  }

  /** The bucket comes first, since its CORS rules apply to whatever goes wrong afterwards. */
  async function perform(exchange: Exchange, address: Address): Promise<Reply> {
    const { method, query } = exchange;
    const headers = withQueryHeaders(exchange);
    const row = identify(method, address.target, query, headers);
    if (row) exchange.api = row.api;
    checkLoad(inProgress.s3);

    const bucket = address.target === "service" ? "" : checkBucketName(decodePath(address.bucket));
    if (address.target !== "service" && address.isHosted) exchange.hostedBucket = bucket;
    exchange.bucket = bucket;
    const bucketInfo = bucket === "" || "relay" in options ? undefined : await findBucket(bucket, options);
    exchange.corsRules = corsRulesOf(bucketInfo, options.corsOrigins);
    if (!row) throw unidentified(method, address.target, query);
    if (!("run" in row))
      return row.api === "PostObject" ? performPost(exchange) : preflight(exchange.corsRules, headers);

    const key = address.target === "object" ? checkKey(decodePath(address.key)) : "";
    exchange.key = key;

    const caller = exchange.noteCaller(await authenticate(exchange, row.anyRegion ? "" : options.region));
    if ("relay" in options) {
      return options.relay({
        api: row.api,
        action: row.action,
        bucket,
        key,
        query,
        headers,
        caller,
        connection: exchange,
      });
    }
    const version = parseVersionId(query.get("versionId"));
    if (version && !row.versionAction) throw invalidArgument("versionId", version, `${row.api} takes no version id.`);
    const access = await admit(caller, row, { bucket, bucketInfo, key, version }, headers, options);
    refuseUnsupportedHeaders(headers, row.api, { key, query });
    exchange.observedBucket = bucketInfo || row.action === "s3:CreateBucket" ? bucket : undefined;

    const request = { bucket, key, version, bucketInfo, query, headers, caller, access, connection: exchange };
    exchange.afterWholeBody = () => admitAgain(request, row, options);
    const work = row.run(request, options);
    if (row.slow) return withHeartbeat(work, clock, (error) => errorXml(explain(exchange, error), exchange.origin));
    try {
      return await work;
    } catch (error) {
      throw method === "GET" || method === "HEAD" ? hideAbsence(error, caller, access) : error;
    }
  }

  async function performPost(exchange: Exchange): Promise<Reply> {
    const context = ofServer("uploads from forms");
    let received: Form;
    exchange.isOpenToAll = true;
    inProgress.s3--;
    inProgress.forms++;
    try {
      checkLoad(inProgress.forms);
      received = await receiveForm(exchange);
    } finally {
      inProgress.forms--;
      inProgress.s3++;
    }
    using form = received;
    checkLoad(inProgress.s3);
    return await postObject(exchange, form, context);
  }

  function performVisit(exchange: Exchange, { name }: WebsiteAddress): Promise<Reply> {
    exchange.api = "GetWebsitePage";
    checkLoad(inProgress.s3);
    return visitWebsite(exchange, name, ofServer("websites"));
  }

  function checkLoad(requests: number): void {
    if (requests > maxRequestsInProgress) throw new S3Error("SlowDown", "Please reduce your request rate.");
  }

  function explain({ api, requestId }: Exchange, error: unknown): S3Error {
    return toS3Error(error, log, { api, requestId });
  }

  function fail(exchange: Exchange, cause: unknown, render = errorReply): void {
    const error = explain(exchange, cause);
    exchange.errorCode = error.code;
    if (error.code === "NoSuchBucket") exchange.observedBucket = undefined;
    if (!exchange.response.headersSent) {
      exchange.send(render(error, exchange.origin));
      return;
    }
    if (error.code !== "ClientDisconnected") {
      log.warn("A reply was cut short", { api: exchange.api, path: exchange.path, cause: error.message });
    }
    exchange.response.destroy();
  }

  async function serveS3(exchange: Exchange, address: Address | WebsiteAddress): Promise<void> {
    const isWebsite = address.target === "website";
    const closed = new Promise((resolve) => exchange.response.on("close", resolve));
    inProgress.s3++;
    try {
      const reply = await (isWebsite ? performVisit(exchange, address) : perform(exchange, address));
      await exchange.send(exchange.hold(reply));
    } catch (error) {
      fail(exchange, error, isWebsite ? errorPage : errorReply);
    } finally {
      if (exchange.response.writableEnded) await closed;
      exchange.releaseMemory();
      inProgress.s3--;
    }
    const finished = exchange.summarize("s3");
    observe?.(finished);
    audit?.(finished);
  }

  async function serveSts(exchange: Exchange): Promise<void> {
    const form = takeParameters(exchange);
    exchange.corsRules = corsRulesOf(undefined, options.corsOrigins);
    exchange.isOpenToAll = true;
    inProgress.sts++;
    try {
      checkLoad(inProgress.sts);
      const { tokens, codec } = ofServer("STS");
      await exchange.send(await answerSts(exchange, form, { tokens, codec, authenticate: authenticatorOf(exchange) }));
    } catch (cause) {
      const error = explain(exchange, cause);
      exchange.errorCode = error.code;
      await exchange.send(stsErrorReply(error, exchange.requestId));
    } finally {
      exchange.releaseMemory();
      inProgress.sts--;
    }
    audit?.(exchange.summarize("sts"));
  }

  function serve(exchange: Exchange, destination: Destination): Promise<void> {
    if (destination.target === "own") return serveOwn(exchange, destination.routes);
    const greeting = destination.target === "service" && options.greet?.(exchange);
    if (greeting) return Promise.resolve(exchange.send(greeting));
    return destination.target === "service" && exchange.method === "POST"
      ? serveSts(exchange)
      : serveS3(exchange, destination);
  }

  async function serveOwn(exchange: Exchange, routes: readonly OwnRoute[]): Promise<void> {
    try {
      const credentials: Credentials = {
        authenticate: authenticatorOf(exchange),
        renew: (caller) => renewCaller(caller, options.keyring, clock),
      };
      await exchange.send(await answerOwnRoute(exchange, routes, credentials, log));
    } catch (error) {
      fail(exchange, error);
    } finally {
      exchange.releaseMemory();
      audit?.(exchange.summarize("own"));
    }
  }

  return (request: IncomingMessage, response: ServerResponse, restatement?: Restatement): void => {
    const exchange = new Exchange(request, response, nextRequestId(), surroundings, restatement);
    // The host of another port names no bucket, even if it is under one of the domains.
    const host = restatement ? undefined : exchange.headers.get("host");
    const destination = route(exchange.method, host ?? "", exchange.path);
    serve(exchange, destination).catch((error: unknown) => {
      log.error("A request could not be finished", { requestId: exchange.requestId, error: errorMessage(error) });
      response.destroy();
    });
  };
}

/** Sixteen hexadecimal digits: a random half that tells processes apart, and a counter. */
export function requestIds(): () => string {
  const prefix = randomBytes(4).toString("hex").toUpperCase();
  let count = 0;
  return (): string => prefix + (count++ >>> 0).toString(16).toUpperCase().padStart(8, "0");
}
