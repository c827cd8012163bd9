/** Calls `listener` ahead of a method, on this one object. */
export function listen<Name extends string> (
  target: Record<Name, (...args: never[]) => unknown>,
  method: Name,
  listener: (first: unknown) => void
): void {
  const original = target[method]
  target[method] = (...args) => {
    listener(args[0])
    return original.apply(target, args)
  }
}
