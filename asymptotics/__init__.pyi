from .conversion import cell_to_map as cell_to_map
from .conversion import default_cell as default_cell
from .conversion import map_to_cell as map_to_cell
from .corrected import CorrectedMap as CorrectedMap
from .limit import LimitMap as LimitMap
from .results import Result as Result
from .results import load as load
from .setup import Setup as Setup
