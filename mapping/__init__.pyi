from .paper import TABLE_1 as TABLE_1
from .paper import PaperMap as PaperMap
