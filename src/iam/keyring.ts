/** The access keys that may sign requests. It is asked on every request, so a change holds at once. */
export interface Keyring {
  find(accessKey: string): { secretKey: string } | undefined;
}
