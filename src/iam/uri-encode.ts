const UNRESERVED = /^[\w.~-]*$/;
const UNRESERVED_OR_SLASH = /^[\w.~/-]*$/;

/** Percent-encodes every byte but `A-Z a-z 0-9 - . _ ~`, as AWS does in signatures and listings. */
export function uriEncode(text: string): string {
  if (UNRESERVED.test(text)) return text;
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** The same, but slashes stay. */
export function uriEncodePath(text: string): string {
  return UNRESERVED_OR_SLASH.test(text) ? text : uriEncode(text).replaceAll("%2F", "/");
}
