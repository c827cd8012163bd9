// What an error from ioredis says about Redis.
import { reasonOf } from '../../util/errors.js'

/** An error's message, less the arguments that Redis quotes when it does not know a command: one may be a password. */
export function reasonFor (error: unknown): string {
  return reasonOf(error).replace(/, with args beginning with:.*/s, '')
}

/** Whether Redis itself answered with this error. */
export function isReply (error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError'
}

/**
 * After a failover a socket leads to a replica, or nowhere, and a new one finds the master. A Cluster's socket keeps
 * the password that it was made with, and a new one takes the client's present password.
 */
export function needsNewConnection (error: unknown): boolean {
  return !isReply(error) || /READONLY|MASTERDOWN|WRONGPASS|NOAUTH/.test(reasonFor(error))
}
