// Sees which headers or query parameters are read. Only a Proxy can tell that somebody has listed them all.
import { isUnwatched, unwatched } from './unwatched.js'

export interface EntryListener {
  read (name: string): void
  wrote (name: string): void
  listed (): void
}

export function watchEntries (entries: object, listener: EntryListener): object {
  /** A copy takes each value once after listing the names. That is part of the listing, and no read of its own. */
  let copying: Set<string | symbol> | undefined
  const read = (name: string | symbol): void => {
    if (typeof name === 'symbol' || name === 'toJSON' || name === 'then') return
    const isInherited = name in Object.prototype && !Object.hasOwn(entries, name)
    if (!isInherited) listener.read(name)
  }
  return new Proxy(entries, {
    get (_entries, name) {
      if (copying?.delete(name) !== true) read(name)
      return unwatched(() => Reflect.get(entries, name))
    },
    has (_entries, name) {
      read(name)
      return unwatched(() => name in entries)
    },
    getOwnPropertyDescriptor (_entries, name) {
      if (copying?.has(name) !== true) read(name)
      const descriptor = Reflect.getOwnPropertyDescriptor(entries, name)
      if (descriptor?.get === undefined) return descriptor
      // It is a spy's accessor, which nobody should copy.
      const value = unwatched(() => Reflect.get(entries, name))
      return { value, writable: true, enumerable: descriptor.enumerable, configurable: true }
    },
    ownKeys () {
      const names = Reflect.ownKeys(entries)
      if (isUnwatched()) return names
      copying = new Set(names)
      listener.listed()
      return names
    },
    set (_entries, name, value) {
      if (typeof name === 'string') listener.wrote(name)
      return Reflect.set(entries, name, value)
    },
    deleteProperty (_entries, name) {
      if (typeof name === 'string') listener.wrote(name)
      return Reflect.deleteProperty(entries, name)
    }
  })
}
