/**
 * The console's port. Promises:
 * - Nothing changes unless the request comes from the console's own page.
 * - Beyond sessions and links, it does nothing itself: the S3 port's handler gets each request, signed as its sender.
 */
import { randomBytes } from "node:crypto";
import { errorMessage } from "../common/errors.ts";
import type { Reply } from "../http/reply.ts";
import { errorReply, toS3Error } from "../s3/error-reply.ts";
import { S3Error, statusOf } from "../s3/errors.ts";
import { Exchange, type Restatement, type Surroundings } from "../s3/exchange.ts";
import { createMemoryBudgets } from "../s3/memory-budget.ts";
import { StatusError } from "../s3/own-routes.ts";
import { requestIds, type S3Handler } from "../s3/server.ts";
import { TrustedProxies } from "../s3/trusted-proxies.ts";
import type { ConsoleContext } from "./context.ts";
import { checkOrigin } from "./origin.ts";
import { Page } from "./page.ts";
import type { Greeting } from "./protocol.ts";
import { allowedActions, describeAccount, findMistake } from "./questions.ts";
import { jsonReply, redirectReply } from "./replies.ts";
import { restateForAdmin, restateForS3 } from "./restate.ts";
import { shareLink } from "./share.ts";
import { CALLBACK_PATH, Door } from "./sign-in.ts";

/** Their names in the audit log. */
const AUDITED: ReadonlyMap<string, string> = new Map([
  ["POST session", "ConsoleSignIn"],
  ["DELETE session", "ConsoleSignOut"],
  ["PUT openid", "ConsoleSignIn"],
  ["POST link", "ConsoleShareLink"],
]);

type Outcome = Reply | Restatement;

export function createConsoleHandler(context: ConsoleContext): S3Handler {
  const { settings, clock, log } = context;
  const surroundings: Surroundings = {
    hostId: randomBytes(12).toString("hex"),
    clock,
    proxies: new TrustedProxies(context.trustedProxies),
    budgets: createMemoryBudgets(0),
  };
  const nextRequestId = requestIds();
  const base = URL.parse(settings.publicUrl ?? "")?.pathname ?? "/";
  const wrongPort = `This is the port of Bunker's console. S3 is on port ${context.s3Address.port}.`;
  const page = new Page();
  let openedDoor: Door | undefined;

  function theDoor(): Door {
    const deployment = context.deployment();
    if (!deployment) throw new S3Error("ServiceUnavailable", "The server is starting, and waits for its drives.");
    openedDoor ??= new Door(context, deployment);
    return openedDoor;
  }

  async function greet(exchange: Exchange, door: Door): Promise<Greeting> {
    const signedIn = await door.whoIs(exchange);
    return { ...door.methods, account: signedIn && describeAccount(exchange, signedIn.identity, context) };
  }

  async function answerApi(exchange: Exchange, name: string): Promise<Outcome> {
    const route = `${exchange.method} ${name}`;
    exchange.api = AUDITED.get(route) ?? exchange.api;
    checkOrigin(exchange, settings.publicUrl);
    const door = theDoor();
    if (route === "GET session") return jsonReply(await greet(exchange, door));
    if (route === "POST session") return door.signIn(exchange);
    if (route === "DELETE session") return door.signOut(exchange);
    if (route === "POST openid") return door.beginOpenId(exchange);
    if (route === "PUT openid") return door.finishOpenId(exchange);

    const signedIn = await door.whoIs(exchange);
    if (!signedIn) throw new StatusError("SignedOut", "Your session has ended. Sign in again.", 401);
    const { identity } = signedIn;
    exchange.accessKey = identity.accessKey;
    exchange.user = identity.user;
    if (name === "s3") return restateForS3(exchange, signedIn, context);
    if (name.startsWith("admin/")) return restateForAdmin(exchange, name.slice("admin/".length), signedIn, context);
    if (route === "POST link") return shareLink(exchange, signedIn, context);
    if (route === "GET permissions") return jsonReply(await allowedActions(exchange, identity, context));
    if (route === "POST policy-check") return jsonReply(await findMistake(exchange));
    throw new S3Error("NoSuchRoute", "The console has no such operation.");
  }

  async function answer(exchange: Exchange): Promise<Outcome> {
    const { method, path, query, headers } = exchange;
    // An S3 client shows only XML errors, and would take the page for a list of buckets.
    if (headers.get("authorization")?.startsWith("AWS")) {
      return errorReply(new S3Error("InvalidArgument", wrongPort), exchange.origin);
    }
    if (`${path}/` === base) return redirectReply(base);
    // A proxy may pass its own path on, or strip it.
    const name = path.slice(path.startsWith(base) ? base.length : 1);
    if (name.startsWith("api/")) return answerApi(exchange, name.slice("api/".length));
    // The page finishes the flow, since a visit that comes from the provider carries no cookie.
    if (name === CALLBACK_PATH) return redirectReply(`./#/signing-in?${query}`);
    const file = method === "GET" || method === "HEAD" ? await page.reply(name || "index.html", headers) : undefined;
    if (file) return file;
    throw new S3Error("NoSuchRoute", wrongPort);
  }

  function refuse(exchange: Exchange, cause: unknown): Reply {
    const error = cause instanceof StatusError ? cause : toS3Error(cause, log, { path: exchange.path });
    exchange.errorCode = error.code;
    const status = error instanceof StatusError ? error.status : statusOf(error);
    return jsonReply({ Code: error.code, Message: error.message }, {}, status);
  }

  async function serve(exchange: Exchange): Promise<void> {
    const { request, response } = exchange;
    const outcome = await answer(exchange).catch((error: unknown) => refuse(exchange, error));
    exchange.releaseMemory();
    if ("status" in outcome) await exchange.send(outcome);
    // The handler waits for the close of a response, which must not have happened already.
    else if (!response.destroyed) context.handle(request, response, outcome);
    if (exchange.api.startsWith("Console")) context.audit?.(exchange.summarize("own"));
  }

  return (request, response): void => {
    serve(new Exchange(request, response, nextRequestId(), surroundings)).catch((error: unknown) => {
      log.error("A request to the console could not be finished", { error: errorMessage(error) });
      response.destroy();
    });
  };
}
