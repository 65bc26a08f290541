/* The star 51 Pegasi's velocity along our line of sight, on six nights of August and September 1996
 * and six more in October. These are two consecutive runs of the ELODIE spectrograph, chosen from a
 * longer series. The gap between them is the observers' own. From Naef and others, Astronomy and
 * Astrophysics 414 (2004), as listed in table 1 of Birkby and others, Astronomical Journal 153
 * (2017), whose 639 measurements give a period of 4.2308 days. */
#ifndef PEGASI_H
#define PEGASI_H

enum { PEGASI_VELOCITIES = 15 };

/* The barycentric Julian date, less 2,449,000. */
static const double pegasi_day[PEGASI_VELOCITIES] = {
    1324.485699, 1324.502099, 1325.462024, 1325.591528, 1326.451549,
    1327.459572, 1328.486795, 1328.501195, 1329.488015, 1380.355467,
    1381.359111, 1382.373154, 1383.345397, 1384.323139, 1385.340078};

/* In metres a second, each with a stated error of 7. */
static const double pegasi_velocity[PEGASI_VELOCITIES] = {-33291, -33289, -33254, -33250, -33191,
                                                          -33218, -33286, -33288, -33267, -33272,
                                                          -33208, -33232, -33296, -33294, -33206};

#endif
