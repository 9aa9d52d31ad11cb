"""Figures and the HTML report. Each figure is drawn on `ax`, or else on a new pyplot figure, and returns its axes."""

from typing import TYPE_CHECKING

from pfcore.lazy import lazy_names

if TYPE_CHECKING:
    from pfcore.report.calendar_figure import plot_calendar as plot_calendar
    from pfcore.report.cause_figures import plot_contributions as plot_contributions
    from pfcore.report.cause_figures import plot_contributions_against_time as plot_contributions_against_time
    from pfcore.report.cause_figures import plot_phasors as plot_phasors
    from pfcore.report.cause_figures import plot_vuf_against_loading as plot_vuf_against_loading
    from pfcore.report.diagnosis_figures import plot_diagnosis as plot_diagnosis
    from pfcore.report.line_figures import plot_loss_along_line as plot_loss_along_line
    from pfcore.report.line_figures import plot_pole as plot_pole
    from pfcore.report.line_figures import plot_transfer_capacity as plot_transfer_capacity
    from pfcore.report.line_figures import plot_voltage_along_line as plot_voltage_along_line
    from pfcore.report.network_figures import plot_network as plot_network
    from pfcore.report.network_figures import plot_phase_voltages as plot_phase_voltages
    from pfcore.report.page import write_report as write_report
    from pfcore.report.planning_figures import plot_allocation as plot_allocation
    from pfcore.report.planning_figures import plot_compensation as plot_compensation
    from pfcore.report.planning_figures import plot_headroom as plot_headroom
    from pfcore.report.planning_figures import plot_transposition as plot_transposition
    from pfcore.report.profile_figures import plot_duration_curve as plot_duration_curve
    from pfcore.report.profile_figures import plot_vuf_against_time as plot_vuf_against_time
    from pfcore.report.remedy_figures import plot_before_and_after as plot_before_and_after
    from pfcore.report.remedy_figures import plot_trade_off as plot_trade_off

_MODULES = {
    "plot_calendar": "calendar_figure",
    "plot_contributions": "cause_figures",
    "plot_contributions_against_time": "cause_figures",
    "plot_phasors": "cause_figures",
    "plot_vuf_against_loading": "cause_figures",
    "plot_diagnosis": "diagnosis_figures",
    "plot_loss_along_line": "line_figures",
    "plot_pole": "line_figures",
    "plot_transfer_capacity": "line_figures",
    "plot_voltage_along_line": "line_figures",
    "plot_network": "network_figures",
    "plot_phase_voltages": "network_figures",
    "write_report": "page",
    "plot_allocation": "planning_figures",
    "plot_compensation": "planning_figures",
    "plot_headroom": "planning_figures",
    "plot_transposition": "planning_figures",
    "plot_duration_curve": "profile_figures",
    "plot_vuf_against_time": "profile_figures",
    "plot_before_and_after": "remedy_figures",
    "plot_trade_off": "remedy_figures",
}
__all__ = sorted(_MODULES)
__getattr__, __dir__ = lazy_names(__name__, _MODULES)
