"""The products that the flex service offers."""

from flexclear.flex.products.batteries.product import Batteries
from flexclear.flex.products.blocks.product import Blocks
from flexclear.flex.products.interface import Product
from flexclear.flex.products.options import Options
from flexclear.flex.products.profiles.product import Profiles

PRODUCTS: tuple[Product, ...] = (Blocks(), Options(), Profiles(), Batteries())
INTAKES = [product.intake for product in PRODUCTS if product.intake]
