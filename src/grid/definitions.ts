/**
 * A definition is shared by caller and handler. Its id is fixed for good: an incompatible change takes a new one.
 * Ids below 20 belong to the grid itself.
 */
export interface Call<Request, Reply> {
  readonly id: number;
  readonly name: string;
  /** Never set. It ties the types to the definition. */
  readonly types?: { request: Request; reply: Reply };
}

/** `Up` items go from the caller to the handler, `Down` items the other way. */
export interface Stream<Opening, Up, Down, Result> {
  readonly id: number;
  readonly name: string;
  /** Items in flight each way. */
  readonly window: number;
  /** Never set. It ties the types to the definition. */
  readonly types?: { opening: Opening; up: Up; down: Down; result: Result };
}

export function defineCall<Request, Reply>(id: number, name: string): Call<Request, Reply> {
  return { id, name };
}

export function defineStream<Opening, Up, Down, Result>(
  id: number,
  name: string,
  window: number,
): Stream<Opening, Up, Down, Result> {
  if (!Number.isInteger(window) || window < 1) throw new RangeError(`The window of ${name} must be at least 1`);
  return { id, name, window };
}
