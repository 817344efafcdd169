/** Imported `with { type: "file" }`, which gives the path and makes `bun build` carry the file along. */
declare module "*.wasm" {
  const path: string;
  export default path;
}
