"""The power-flow equations F(x) = 0 and their Jacobian, after Xu, Marti and Dommel (1991). See docs/theory.md.

    f1  a machine's currents                machine.f1_currents
    f2  what a machine holds                machine.f2_slack, machine.f2_power, voltage_control.f2_voltage
    f3  a load leg's current                load.f3_current, load.f3_block
    f4  Kirchhoff's current law at a node   kcl.f4_network, kcl.f4_draw

A file is one device: its equations in the docstring, then its record, residual, Jacobian and start. `devices` lists
them. Each unknown is complex and has one complex equation, which has the same number. Every current flows into its
device, so U conj(I) is the power consumed.
"""
