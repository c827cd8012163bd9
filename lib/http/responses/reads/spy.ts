// Sees which properties of one object are read, and leaves the object as it found it.
//
// Hooks, services and error handlers hold the request itself, so a stand-in would miss their reads and break their
// WeakMaps. The object is therefore changed in place. Its own properties become accessors, and its prototype gives way
// to one that reports getters and, through a Proxy at its foot, names that the object lacks. That one is made once.
import { inspect } from 'node:util'
import { callUnwatched, isUnwatched, watched } from './unwatched.js'

export type Name = string | symbol

export interface Listener {
  /** Returns what the reader gets. */
  read (name: Name, value: unknown): unknown
  wrote (name: Name): void
}

export interface Rules {
  /** Whether reading this is of no interest. */
  ignores (name: Name): boolean
  /** Getters and methods whose own reads do not count. */
  readonly quiet?: ReadonlySet<Name>
  /** Methods whose call is reported as a read of their name, with the first argument as the value. */
  readonly calls?: ReadonlySet<Name>
  /** Leaves the prototype alone, and the object's own methods. */
  readonly ownDataOnly?: boolean
  /** Has `util.inspect` read the properties, where it would show that they are accessors. */
  readonly showsValues?: boolean
}

const NO_PROTOTYPE = Object.create(null)
const spies = new WeakMap<object, Spy>()
/** `in` does not tell a prototype which object was asked, so every spy hears of it. */
const active = new Set<Spy>()

/** One sort of object, such as requests. */
export class Kind {
  private readonly prototypes = new WeakMap<object, object>()

  constructor (readonly rules: Rules) {}

  prototypeFor (original: object): object {
    const prototype = this.prototypes.get(original) ?? this.makePrototype(original)
    this.prototypes.set(original, prototype)
    return prototype
  }

  private makePrototype (original: object): object {
    const foot = new Proxy(Object.create(original), {
      get: (target, name, receiver) => {
        const value = Reflect.get(target, name, receiver)
        return name in target || this.rules.ignores(name) ? value : report(receiver, name, value)
      },
      has: (target, name) => {
        if (name in target) return true
        if (!this.rules.ignores(name)) this.reportAbsent(name)
        return false
      }
    })
    const prototype = Object.create(foot)
    for (let owner = original; owner !== null && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
      for (const name of Reflect.ownKeys(owner)) {
        if (Object.hasOwn(prototype, name)) continue
        const descriptor = Object.getOwnPropertyDescriptor(owner, name) as PropertyDescriptor
        Object.defineProperty(prototype, name, this.reporting(name, descriptor))
      }
    }
    if (this.rules.showsValues === true) Object.defineProperty(prototype, inspect.custom, { value: copyOfThis })
    return prototype
  }

  private reportAbsent (name: Name): void {
    for (const { kind, target } of active) {
      if (kind === this && !Object.hasOwn(target, name)) report(target, name, undefined)
    }
  }

  private reporting (name: Name, descriptor: PropertyDescriptor): PropertyDescriptor {
    const { rules } = this
    const original = descriptor.get ?? descriptor.value
    if (typeof original !== 'function') return descriptor
    const isGetter = descriptor.get !== undefined
    const quiet = rules.quiet?.has(name) === true
    const reported = isGetter ? !rules.ignores(name) : rules.calls?.has(name) === true
    if (!quiet && !reported) return descriptor
    function call (this: object, ...args: unknown[]): unknown {
      if (reported && !isGetter) report(this, name, args[0])
      const result = quiet ? callUnwatched(original, this, args) : Reflect.apply(original, this, args)
      return reported && isGetter ? report(this, name, result) : result
    }
    return isGetter ? { ...descriptor, get: call } : { ...descriptor, value: call }
  }
}

export class Spy {
  /** The own properties that accessors stand in for. */
  private readonly held: Array<{ name: Name, descriptor: PropertyDescriptor, get: () => unknown }> = []
  /** Whether some reads will go unseen, because the object does not let itself be changed. */
  readonly blind: boolean
  private readonly prototype: object | null

  constructor (readonly target: object, readonly kind: Kind, readonly listener: Listener) {
    this.prototype = Object.getPrototypeOf(target)
    this.blind = spies.has(target) || !Object.isExtensible(target)
    if (this.blind) return
    spies.set(target, this)
    active.add(this)
    const { ignores, ownDataOnly = false } = kind.rules
    if (!ownDataOnly) Object.setPrototypeOf(target, kind.prototypeFor(this.prototype ?? NO_PROTOTYPE))
    for (const name of Reflect.ownKeys(target)) {
      if (ignores(name) || (ownDataOnly && typeof Reflect.get(target, name) === 'function')) continue
      this.hold(name)
    }
  }

  restore (): void {
    if (!active.delete(this)) return
    const { target } = this
    spies.delete(target)
    Reflect.setPrototypeOf(target, this.prototype)
    for (const { name, descriptor, get } of this.held) {
      const isStillOurs = Object.getOwnPropertyDescriptor(target, name)?.get === get
      if (isStillOurs) Reflect.defineProperty(target, name, descriptor)
    }
  }

  private hold (name: Name): void {
    const { target, listener } = this
    const descriptor = Object.getOwnPropertyDescriptor(target, name) as PropertyDescriptor
    const get = (): unknown => report(target, name, descriptor.get ? descriptor.get.call(target) : descriptor.value)
    const set = (value: unknown): void => {
      listener.wrote(name)
      if (descriptor.writable === true) descriptor.value = value
      else descriptor.set?.call(target, value)
    }
    if (Reflect.defineProperty(target, name, { get, set })) this.held.push({ name, descriptor, get })
    // A property that cannot be redefined counts as read.
    else watched(() => listener.read(name, Reflect.get(target, name)))
  }
}

function copyOfThis (this: object): object {
  return { ...this }
}

function report (target: object, name: Name, value: unknown): unknown {
  const spy = isUnwatched() ? undefined : spies.get(target)
  return spy === undefined ? value : spy.listener.read(name, value)
}
