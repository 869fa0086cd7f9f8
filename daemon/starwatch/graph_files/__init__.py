"""Files of relative attitudes: g2o, and tables of ``a,b,w,x,y,z[,sigma_deg]``."""

from starwatch.graph_files.links import GraphFile
from starwatch.graph_files.reader import read_graph

__all__ = ["GraphFile", "read_graph"]
