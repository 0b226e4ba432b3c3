/** A value or a promise of one, for a handler that may or may not be async. */
export type MaybePromise<Value> = Value | Promise<Value>;
