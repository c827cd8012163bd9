export class ReviewRepository {
  constructor ({ database }) {
    this.database = database
  }

  async findOfProduct (productId) {
    const sql = 'SELECT stars, text FROM shop.reviews WHERE product_id = $1 ORDER BY number'
    const { rows } = await this.database.query(sql, [productId])
    return rows
  }
}
