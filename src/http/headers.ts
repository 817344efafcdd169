/** Whether a header with this name and text can be sent without changing the meaning of the message around it. */
export function isSendableHeader(name: string, text: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name) && !/[^\t -~\u0080-\uffff]/.test(text);
}

/**
 * Headers by lower-case name, with repeats joined by a comma as signatures join them. `node:http` drops some
 * repeats and pads the others, so what it shows is not always what was signed.
 */
export function joinHeaders(rawHeaders: readonly string[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = (rawHeaders[index] ?? "").toLowerCase();
    const value = rawHeaders[index + 1] ?? "";
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier},${value}`);
  }
  return headers;
}
