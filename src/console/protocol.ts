/** What the console's server and its page say to each other. It imports nothing, so that both can use it. */

/** No page of another origin can send it without a preflight, and none is ever granted. */
export const CONSOLE_HEADER = "x-bunker-console";
/** Stands before the HTTP headers that an object keeps, which the browser must neither obey nor add to. */
export const STORED_PREFIX = "x-stored-";
export const STORED_HEADERS = [
  "cache-control",
  "content-disposition",
  "content-encoding",
  "content-language",
  "content-type",
  "expires",
];
/** The types that an object may be served as, by extension. They are for `img`, `audio` and `video` elements. */
export const MEDIA_TYPES: ReadonlyMap<string, string> = new Map([
  ["avif", "image/avif"],
  ["bmp", "image/bmp"],
  ["gif", "image/gif"],
  ["jpeg", "image/jpeg"],
  ["jpg", "image/jpeg"],
  ["png", "image/png"],
  ["svg", "image/svg+xml"],
  ["webp", "image/webp"],
  ["flac", "audio/flac"],
  ["m4a", "audio/mp4"],
  ["mp3", "audio/mpeg"],
  ["ogg", "audio/ogg"],
  ["wav", "audio/wav"],
  ["mp4", "video/mp4"],
  ["webm", "video/webm"],
]);

export interface SignInMethods {
  hasLdap: boolean;
  openId: { name: string; label: string }[];
}

export interface Account {
  name: string;
  /** What they signed in with. */
  kind: "root" | "user" | "accessKey" | "ldap" | "openid";
  /** What `${aws:username}` and its like stand for in their policies. */
  variables: Record<string, string | undefined>;
  /** The `admin:` actions that they are allowed, and `s3:CreateBucket`. */
  allowed: string[];
  version: string;
}

/** The answer to `GET api/session`. */
export interface Greeting extends SignInMethods {
  account?: Account;
}

export interface SharedLink {
  url: string;
  expiresAt: number;
  /** The key that signed it expires before the time that was asked for. */
  isCutShort: boolean;
  /** It was signed with the session itself, and so ends at sign-out too. */
  endsWithSession: boolean;
}

export interface PolicyMistake {
  message: string;
  /** Counted from 1. */
  line?: number;
  column?: number;
}
