"""The products that the flex service offers."""

from flexclear.flex.products.blocks.product import Blocks
from flexclear.flex.products.interface import Product
from flexclear.flex.products.options import Options
from flexclear.flex.products.profiles.product import Profiles

PRODUCTS: tuple[Product, ...] = (Blocks(), Options(), Profiles())
