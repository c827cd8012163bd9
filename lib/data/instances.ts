// What a class instance loses when it is cached, which keeps its own enumerable fields and nothing else.
import { types } from 'node:util'
import { isError } from '../util/errors.js'

/** Errors, streams, built-ins such as RegExp, and instances with private state: their fields are not the thing. */
export function hidesItsState (value: object): boolean {
  if (isError(value) || types.isPromise(value)) return true
  if ('pipe' in value && typeof value.pipe === 'function') return true
  if (Object.keys(value).length > 0) return false
  if (Object.prototype.toString.call(value) !== '[object Object]') return true
  // With no field to show, whatever the methods work on is hidden: in #fields, symbols or a WeakMap.
  return classesOf(value).some((prototype) => methodsOf(prototype).length > 0 || declaresPrivateField(prototype))
}

/** The prototypes short of the last, which is `Object.prototype` of this realm or another. */
function classesOf (value: object): object[] {
  const chain: object[] = []
  for (let link = Object.getPrototypeOf(value); link !== null; link = Object.getPrototypeOf(link)) chain.push(link)
  return chain.slice(0, -1)
}

function methodsOf (prototype: object): string[] {
  return Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { get, value }]) => name !== 'constructor' && (get !== undefined || typeof value === 'function'))
    .map(([name]) => name)
}

function declaresPrivateField ({ constructor }: object): boolean {
  const source = typeof constructor === 'function' ? Function.prototype.toString.call(constructor) : ''
  return /[\s;{]#[\w$]+\s*[=;}\n]/.test(source)
}

/** Says once for each class that its instances come back without their methods. */
export class LostMethods {
  private readonly seen = new WeakSet<object>()
  /** A class that is declared inside a loader is a new one on each call. */
  private readonly warnings = new Set<string>()

  constructor (private readonly warn: (message: string) => void) {}

  note (instance: object): void {
    const prototype: object | null = Object.getPrototypeOf(instance)
    if (prototype === null || this.seen.has(prototype)) return
    this.seen.add(prototype)
    const methods = classesOf(instance).flatMap(methodsOf)
    if (methods.length === 0) return
    const warning = `an instance of ${prototype.constructor?.name || 'a class'} is cached as a plain object, ` +
      `without its methods and getters (such as ${methods.slice(0, 3).join(', ')}). ` +
      'Return plain data, or give the class a toJSON'
    if (this.warnings.has(warning)) return
    this.warnings.add(warning)
    this.warn(warning)
  }
}
