/** A handler may answer at once. */
export type MaybePromise<Value> = Value | Promise<Value>;
