from mmpgd.detectors import detector
from mmpgd.channels.scenario import Scenario
from mmpgd.problem import *
