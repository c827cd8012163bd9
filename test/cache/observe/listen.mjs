import { subscribe, unsubscribe } from 'node:diagnostics_channel'

/** The messages of a channel until the test `t` ends, each as it was when published, without its undefined fields. */
export function listen (t, name) {
  const messages = []
  const keep = (message) => {
    messages.push(Object.fromEntries(Object.entries(message).filter(([, field]) => field !== undefined)))
  }
  subscribe(name, keep)
  t.teardown(() => { unsubscribe(name, keep) })
  return messages
}
