// The shop's live page in headless Chromium, as `npm start` serves it: on PGlite, with nothing else.
// With SCREENSHOTS set to a folder, it leaves pictures there. docs/live-page.png is one of them.
import { join } from 'node:path'
import t from 'tap'
import { openShop } from './open-shop.mjs'
import { launchChromium } from '../../support/chromium.mjs'
import { eventually } from '../../support/helpers.mjs'

t.setTimeout(600_000)

const [shop, browser] = await Promise.all([openShop(t), launchChromium(t)])

async function visit (t, options) {
  const page = await browser.newPage(options)
  const errors = []
  t.teardown(() => page.close())
  page.setDefaultTimeout(120_000)
  page.on('pageerror', (error) => errors.push(error.message))
  await page.goto(shop.url)
  const newest = page.locator('#log li').first()

  /** Presses a button, and resolves to the newest answer. */
  async function press (name) {
    const before = await page.evaluateHandle(() => document.querySelector('#log li'))
    await page.getByRole('button', { name }).click()
    await page.waitForFunction((row) => document.querySelector('#log li') !== row, before)
    return await newest.evaluate((row) => ({
      tier: row.querySelector('.tier').textContent,
      status: row.querySelector('.status').textContent,
      body: row.querySelector('.body').textContent,
      marked: Array.from(row.querySelectorAll('mark'), (mark) => mark.textContent)
    }))
  }

  /** For what is true only a moment later, or only while the machine does not stall. */
  const pressUntil = (name, holds) => eventually(async () => {
    const answer = await press(name)
    return holds(answer) && answer
  }, 120_000)

  async function photograph (name) {
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) })
  }

  return { page, errors, newest, press, pressUntil, photograph }
}

/** Whether all of an element is on the screen, and is what a finger would touch there. */
function isInSight (locator) {
  return locator.evaluate((element) => Array.from(element.getClientRects()).every(({ left, right, top, bottom }) => {
    const middle = (top + bottom) / 2
    return [left + 3, right - 3].every((x) => element.contains(document.elementFromPoint(x, middle)))
  }))
}

t.test('on a desktop', async (t) => {
  const { page, errors, newest, press, pressUntil, photograph } = await visit(t, {
    viewport: { width: 1120, height: 880 }
  })

  t.match(await press('The catalog'), { tier: 'origin', status: /fwd=miss.* quer/, body: /"cents":9500/ })
  await pressUntil('The catalog', ({ tier }) => tier === 'memory')

  t.match(await press('Raise the lamp’s price'), { tier: 'outside', body: /^UPDATE shop.products/ })
  const raised = await pressUntil('The catalog', ({ body }) => body.includes('"cents":9600'))
  t.strictSame(raised.marked, ['9600'], 'the change from outside shows, and is marked')
  await pressUntil('The catalog', ({ tier }) => tier === 'memory')
  await photograph('live-page')

  // The user is reloaded before the page is, which leaves the page nothing to ask the database for.
  let name
  let renames = 0
  t.ok(await eventually(async () => {
    name = `<b>Mara</b> ${'of a very long name, '.repeat(3)}${renames++}`
    await page.getByLabel('Name of user 1').fill(name)
    await press('Rename user')
    await press('A user')
    return (await press('The catalog')).tier === 'rebuilt'
  }, 120_000), 'a page made of cached values is not put down to the origin')
  const mark = newest.locator('mark').last()
  t.equal(await mark.textContent(), JSON.stringify(name), 'the name stays text')
  t.ok(await isInSight(mark), 'and is not cut off')
  await photograph('rebuilt')

  t.match(await press('Again, with the ETag'), { status: /^304/, body: /^$/ })
  t.match(await press('ETag, but no token'), { tier: 'refused', status: /^401/ })
  await page.getByRole('cell', { name: 'productCache' }).waitFor()
  t.strictSame(errors, [])
})

t.test('on a phone', async (t) => {
  const { page, errors, newest, press, photograph } = await visit(t, {
    viewport: { width: 360, height: 740 }, isMobile: true, colorScheme: 'dark'
  })
  for (const name of ['The catalog', 'Set price', 'The same user']) {
    await press(name)
    t.ok(await isInSight(newest.locator('.request')), `the answer to "${name}" is in sight`)
    await photograph(`phone-${name.split(' ').at(-1)}`)
  }
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360, 'nothing sticks out sideways')

  t.equal(await shop.stop('SIGINT'), 0, 'the shop exits with a browser connected')
  t.match(await press('The catalog'), { status: /does not answer/ })
  t.strictSame(errors, [])
})
