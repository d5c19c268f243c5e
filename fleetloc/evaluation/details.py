"""The CSV file that holds every estimate in full."""

from edge.estimate import Estimate

HEADER = "t,x,y,yaw,cov_xx,cov_xy,cov_yy,cov_yawyaw,state,match,epoch,cov_xyaw,cov_yyaw,vx,vy,wz,reason\n"


def details_line(stamp: float, estimate: Estimate) -> str:
    _, x, y, yaw, (xx, xy, xyaw, yy, yyaw, yawyaw), (vx, vy, wz), state, match, epoch, reason = estimate
    if reason:  # It may quote a topic's name, which a spreadsheet must not run as a formula.
        reason = '"' + "'" * (reason[0] in "=+-@\t\r") + reason.replace('"', '""') + '"'
    return (
        f"{stamp:.6f},{x:.6f},{y:.6f},{yaw:.7f},{xx:.9g},{xy:.9g},{yy:.9g},{yawyaw:.9g},{state},{match:.3f},"
        f"{epoch},{xyaw:.9g},{yyaw:.9g},{vx:.4f},{vy:.4f},{wz:.4f},{reason}\n"
    )
