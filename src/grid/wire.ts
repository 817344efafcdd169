/** Frames between two nodes, and their usual carrier: Bun's built-in `ws`, whose client can limit a frame's size. */
import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { getCACertificates } from "node:tls";
import { WebSocket, WebSocketServer } from "ws";
import { errorCode, errorMessage } from "../common/errors.ts";

export const GRID_PATH = "/_bunker/grid/v1";
export const MAX_FRAME_BYTES = 576 * 1024;

export interface WireListener {
  /** The frame is the listener's to keep. */
  frame(frame: Uint8Array): void;
  closed(reason: string): void;
}

/** Delivers whole frames in order. It never calls its listener from inside its own methods, or once told to close. */
export interface Wire {
  /** Replaces the listener. */
  listen(listener: WireListener): void;
  /** Copies what it cannot write at once: the frame's memory is reused. */
  send(frame: Uint8Array): void;
  /** Closes after what was sent. */
  close(): void;
  /** Closes at once. */
  terminate(): void;
}

/** Starts to connect to a node. The other side speaks first, and a failure is told to the listener as `closed`. */
export type Dialer = (origin: string) => Wire;

/** Pongs are off because a stranger could pile them up by pinging and never reading. */
const SOCKET_OPTIONS = { maxPayload: MAX_FRAME_BYTES, perMessageDeflate: false, autoPong: false, closeTimeout: 1000 };

/** Certificates are verified against the system's authorities and `trustedCertificates`, asked anew at each dial. */
export function webSocketDialer(trustedCertificates?: () => string[]): Dialer {
  return (origin) => {
    const trusted = origin.startsWith("https:") ? (trustedCertificates?.() ?? []) : [];
    const ca = trusted.length > 0 ? [...getCACertificates(), ...trusted] : undefined;
    const url = origin.replace(/^http/, "ws") + GRID_PATH;
    return socketWire(new WebSocket(url, { ...SOCKET_OPTIONS, ca, rejectUnauthorized: true }));
  };
}

export type Upgrader = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

/** Answers anything but a WebSocket handshake on the grid's path with status 400. */
export function webSocketUpgrader(onWire: (wire: Wire, address: string | undefined) => void): Upgrader {
  const server = new WebSocketServer({ ...SOCKET_OPTIONS, noServer: true, clientTracking: false, path: GRID_PATH });
  return (request, socket, head) => {
    const address = request.socket.remoteAddress;
    server.handleUpgrade(request, socket, head, (webSocket) => onWire(socketWire(webSocket), address));
  };
}

function socketWire(socket: WebSocket): Wire {
  let listener: WireListener | undefined;
  const closed = (reason: string): void => {
    const last = listener;
    listener = undefined;
    last?.closed(reason);
  };
  socket.on("message", (data: Buffer) => listener?.frame(new Uint8Array(data.buffer, data.byteOffset, data.length)));
  socket.on("close", () => closed("connection closed"));
  socket.on("error", (error) => closed(describeFailure(error)));
  return {
    listen(next: WireListener): void {
      listener = next;
    },
    send: (frame: Uint8Array): void => socket.send(frame),
    close(): void {
      listener = undefined;
      socket.close();
    },
    terminate(): void {
      listener = undefined;
      socket.terminate();
    },
  };
}

export function describeFailure(error: unknown): string {
  const code = errorCode(error) ?? "";
  const message = errorMessage(error);
  if (code === "ECONNREFUSED") return "connection refused";
  if (code === "ENOTFOUND" || code.startsWith("EAI_")) return "name does not resolve";
  if (code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH") return "protocol error: oversized frame";
  if (/CERT|SIGNATURE|ISSUER|INVALID_CA|INVALID_PURPOSE/.test(code)) return `bad certificate: ${message}`;
  if (message.includes("WRONG_VERSION_NUMBER")) return "it does not speak TLS: should its address start with http://?";
  if (message === "socket hang up") return "connection closed without an answer, as by a TLS port dialed with http://";
  if (message.startsWith("Unexpected server response")) return `it does not serve the grid (${message})`;
  return message || code;
}
