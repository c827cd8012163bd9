const FEATURED = [1, 2, 3]

/** Builds pages from the other modules' caches. Nothing here says what a page depends on: the reads do. */
export class Pages {
  constructor ({ productCache, reviewCache, userCache }) {
    this.products = productCache
    this.reviews = reviewCache
    this.users = userCache
  }

  async catalog () {
    const products = await this.products.getMany(FEATURED)
    return await Promise.all(products.filter(Boolean).map((product) => this.#offer(product)))
  }

  /** Resolves to `undefined` if there is no such product. */
  async product (id) {
    const product = await this.products.get(id)
    if (product === undefined) return undefined
    const [offer, reviews] = await Promise.all([this.#offer(product), this.reviews.get(id)])
    return { ...offer, reviews }
  }

  async #offer ({ title, cents, sellerId }) {
    const seller = await this.users.get(sellerId)
    return { title, cents, seller: seller?.name }
  }
}
