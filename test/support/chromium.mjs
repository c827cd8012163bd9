// A real browser: the Chromium or Chrome of the machine, or Debian's, unpacked.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { chromium } from 'playwright-core'
import { onPath, unpack } from './debian.mjs'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome']
const ON_MAC = '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome'

function findChromium () {
  const [installed] = [...NAMES.flatMap(onPath), ON_MAC].filter(existsSync)
  if (installed !== undefined) return { executablePath: installed }
  const { root, env } = unpack('chromium', () => ['chromium', 'chromium-common'])
  return { executablePath: join(root, 'usr/lib/chromium/chromium'), env }
}

/** Resolves to a headless Playwright `Browser`, which closes with the test `t`. */
export async function launchChromium (t) {
  const browser = await chromium.launch({ ...findChromium(), args: ['--disable-gpu', '--disable-quic'] })
  t.teardown(() => browser.close())
  return browser
}
