/** A handle that keeps the process alive while it is open, as a socket or a timer does. */
export interface Refable {
  /** Makes the handle keep the process alive again, after `unref()`. */
  ref(): this;
  /** Lets the process exit while the handle is open. */
  unref(): this;
}

/** Gives a class ref() and unref(). Its type gets them from an interface of the same name that extends Refable. */
export function defineRefMethods<Handle>(
  prototype: Handle,
  setRef: (handle: Handle, keepsAlive: boolean) => void,
): void {
  for (const [name, keepsAlive] of Object.entries({ ref: true, unref: false })) {
    const value = function (this: Handle): Handle {
      setRef(this, keepsAlive);
      return this;
    };
    Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  }
}
