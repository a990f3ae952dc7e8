"""When each row of a table is: dates, time stamps, zones and clock changes."""
