"""What editors and type checkers see: the module itself imports these on first use."""

from netmodels.simulate.dynamic_selection import dynamic_network_panel as dynamic_network_panel
from netmodels.simulate.layers import multilayer as multilayer
from netmodels.simulate.link_specific import link_specific_panel as link_specific_panel
from netmodels.simulate.networks import random_network as random_network
from netmodels.simulate.outcomes import linear_in_means as linear_in_means
from netmodels.simulate.outcomes import spatial_panel as spatial_panel
from netmodels.simulate.runner import monte_carlo as monte_carlo
from netmodels.simulate.selection import endogenous_network as endogenous_network
from netmodels.simulate.unknown_designs import party_network as party_network
