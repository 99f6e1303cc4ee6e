"""NTCIP 1203, the SNMP protocol of message sign controllers: a driver, and a simulator to try it on."""
