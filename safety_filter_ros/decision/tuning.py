"""The tuned figures of the decision, each with its unit and reason. Safety rests on none."""

from safety_filter_ros.decision.trajectories.layout import Weights
from safety_filter_ros.sampling.samplers import CEM, SVMPC, Sampler

# Speed limits
CREEP_SHARE, CREEP_NOISE = 1.5, 0.05  # a share and m/s, by which odometry may overstate a creep
UNSEEN_LOOKAHEAD = 0.12  # m; a slow robot with unseen space this near ahead is told to creep
DUST_BRAKING = 0.7  # of the hardest braking, for an isolated return, which is probably dust
BESIDE_PERSON = 0.35  # s; right beside a person, the robot keeps a speed that it can lose so soon
PER_METRE_OF_GAP = 0.9  # s more for each metre to that person
AMONG_PEOPLE, COMPANY = 0.9, 5.0  # s at most, since someone may hide behind anyone within so many m
PASSED = 0.3  # m behind the base's origin, from where a person no longer counts as beside it
BRISK_WALK, HESITATION = 2.0, 0.35  # m/s at which a new track may be coming, and s lost in stopping
DOCK_LEAD = 0.2  # m beyond the margin, from which a dock is approached at a creep
DOCK_BRAKING = 0.5  # of the hardest braking, so that the approach needs no override
ESCAPE_SPEED = 0.1  # m/s out of an overlap, where `creep_speed` is 0
ESCAPE_LOOKAHEAD = 0.05  # m at least, over which that way must be clear
ESCAPE_SLACK = 0.02  # of that way may be lost, so that sliding along a wall passes
ROUGHNESS = 0.01  # m by which the returns of a wall that the robot slides along may differ
SAME_THING = 0.15  # m; a point this near to an overlapped one is part of the same thing

# Gentle backups
HOLD_TIME = 0.25  # s for which one keeps the command, which is about how long a driver does
ONWARD_TIME = 0.5  # s for which a replacement then keeps its speed, so that it looks further ahead
GENTLE_DECEL = 1.5  # m/s^2; up to 1.5 m/s, harder braking is not gentle however good the brakes
LONGEST_WARNING = 0.75  # m by which one is longer than a hard stop, or fast robots would crawl
LEAST_BRAKING = 0.1  # of the hardest; a gentler stop would take too many steps to roll out
NUDGE_SPEED = 0.15  # m/s; a slower command may use up a polygon's room to turn

# Rollouts
LONGEST_STEP, MOST_STEP_TURN = 0.125, 0.8  # s and rad; longer steps would pass through corners
GRAZE = 0.004  # m; about the error of the samplers' geometry
ALLOWANCE = 0.012  # m by which the verifier, which covers every base, is usually stricter
LEAST_EFFORT, MOST_EFFORT = 0.6, 10.0  # of a hard ramp; the steepest is as good as zero at once

# Sampling. With `step_size` at `particles` x `sigma`^2, a particle moves all the way to the
# weighted mean of its trials.
FINDING: dict[type, Sampler] = {  # a backup
    SVMPC: SVMPC(8, 2, alpha=0.05, step_size=4.0, sigma=0.7, prior_sigma=1.5, cooling=0.9),
    CEM: CEM(2, 128, 13, sigma=1.5, min_sigma=0.6),
}
CHOOSING: dict[type, Sampler] = {  # a replacement
    SVMPC: SVMPC(8, 3, alpha=0.5, step_size=2.0, sigma=0.5, prior_sigma=1.5, cooling=0.6),
    CEM: CEM(3, 128, 13, sigma=1.0, min_sigma=0.1),
}
FEW_DRAWS = 64  # among which a replacement is chosen
WARM_PARTICLES = 5  # that are kept; the rest start afresh, so that a new way can be found
SPEED_STEPS = 30  # even shares of the commanded speed, which are always among the choices
OFFERED_RANKS = (0, 1, 3, 7, 15, 23, 47)  # that the verifier sees; near neighbours fail alike
MOST_CHECKS = 16  # of draws by the verifier, both before a command is sent and for the bound
SEARCH_TIME = 0.3  # of a period, after which no search begins; one must still fit in what is left
NOISE_BAND = 0.25  # of the margin; down to this clearance, a spoilt backup ends in a plain stop
CORRECTIONS = (0.005, 0.015, 0.04, 0.1)  # rad, to undo an error of heading that spoils a backup
CORRECTION_TICKS = 3  # over which such a turn is spread, so that the base can follow it

# Steering
TIGHTEST_TURN = 0.15  # m; an added turn has at least this radius, so it is never on the spot
EASING_OUT_TIME = 0.4  # s over which the rest of `max_deviation` may be used, so the turn fades out
OVERTURN = 0.15  # rad beyond `max_deviation`, from which a backup's turn must end at rest
INTENT_TIME = 0.5  # s; a commanded turn is read as the heading that it gives by then
MOST_SWING = 1.5  # rad of that turn that count, so that the heading never points back
SMOOTHING_TIME = 0.2  # s with which a replacement follows the sampler's choice, which is noisy
STILL_SPEED = 0.02  # m/s under which the robot counts as at rest
ELBOW_ROOM = 0.2  # m within which a replacement pays for passing close
STEERING = Weights(
    speed=2.0,
    turn=2.0,
    route_speed=20.0,
    route_turn=40.0,
    speed_change=20.0,
    turn_change=30.0,
    bends=3.0,
    resuming=10.0,
    at_rest=0.05,
    clearance=10.0,
    room_to_turn=300.0,
    cost_to_go=600.0,
    people=250.0,
    gentle=1.0,
    hard=4.0,
)
SLOWING = Weights(speed=10.0, turn=10.0, at_rest=1.0, room_to_turn=300.0, gentle=1.0, hard=4.0)

# Handing control back
HELD_UP = 0.1  # of the commanded speed; a slower robot is eased back up to speed
OPPOSING = 0.1  # 1/m of added curvature, after which the turn is eased back too
EASING = 2.4  # m/s^2 at which the gap to the command closes
JOLT_TIME = 0.5  # s; a change of turn counts as the sideways speed that it gives by then

# The route
STEEP = 0.5  # rad; a way round that adds more is begun once no gentle stop is left on the arc
ROUTE_SLACK = 0.7  # rad beyond `max_deviation` that a route may ask, since it often eases later
CORNER_CLEARANCE = 0.04  # m beyond the margin, at which the route's first leg passes a corner
TURN_FIRST = 6  # the speed falls with this power of the cosine of the angle to the route
ROUTE_LENGTH = 3.0  # m ahead, at least; a way round must begin and end within it
PATIENCE = 3.0  # m that may be driven for each metre gained
WORTHWHILE = 0.25  # m that a route must gain over the command; a wall met head-on offers less
REPLAN_TIME, REPLAN_TURN = 0.25, 0.3  # s, or rad by which the commanded bearing has changed
ROUTE_CLEARANCE, TIGHT_COST = 0.12, 2.0  # within so many m of a thing, a way costs up to this more
FAMILIAR_COST = 0.75  # share of the cost along the previous route, so that the choice of side holds
SIGHT, AWAY = 0.017, 0.05  # m to spare beside a disc, over ALLOWANCE; or rad to lead away from it
LOOKAHEAD, TURN_TIME = 0.3, 0.3  # m along the route at rest, and s in which to take up its bearing

# Detours
STALL_TIME, STALL_DISTANCE = 1.5, 0.15  # s in which a robot gains fewer m than this
DETOUR_TIME, DETOUR_LENGTH, DETOUR_PATIENCE = 6.0, 4.0, 8.0  # s, m, and as PATIENCE
DETOUR_SPARE = 0.02  # m more on each side with each try; noise closes a narrower gap
DETOUR_END = 0.3  # m from the route's end, where the driver takes over again
DETOUR_SPEED = 0.5  # m/s, at most, of what the driver asked for before the stall
PUSH_TIME, STRAIGHT_TURN = 5.0, 0.3  # s for which a push counts; rad/s under which it shows the way

# People
WALKING_GAP, STANDING_GAP = (0.7, 4.5), (0.5, 3.0)  # m to keep, and s ahead that count
STRAYING = 0.3  # m/s by which a walker may leave their predicted line
NIMBLE_SPEED = 0.35  # m/s; a slower robot cannot get out of anyone's way
LEAVING_SPEED = 0.3  # m/s at which a person walks on ahead, so that their returns are no obstacle
PREDICTION_TIME = 0.55  # s; the robot is taken to keep the velocity that it has by then
WORTH_GIVING_WAY = 0.1  # of the people critic, which is 1 for running into someone

# Cars
CORNERED = 0.15  # turning radii of cost-to-go that a command may lose against the best arc
WAY_ON = 2.0  # turning radii of cost-to-go, under which a car has a way round a bend
ROLLING_SPEED = 1.0  # m/s; a slower car may drive into a dead end, as in parking
STEERING_TIME = 0.1  # s until the wheels have followed
COMMITTED_TIME, COMMITTED_ARC = 0.25, 0.3  # s, and turning radii at least, on the first arc
CAR_CLEARANCE, CAR_TIGHT_COST = 0.3, 0.5  # within so many radii, a way costs up to this more
CAR_SHARP_COST = 0.25  # for each radius at full steering, which leaves none to correct with
