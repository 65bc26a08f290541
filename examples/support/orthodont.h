/* The growth of 27 children: the distance in mm from the pituitary to the pterygomaxillary fissure,
 * on X-rays taken at the University of North Carolina Dental School. The first 16 are boys, and the
 * rest girls. From Potthoff and Roy, Biometrika 51, 313-326 (1964), as distributed in R's nlme
 * package under the name Orthodont. */
#ifndef ORTHODONT_H
#define ORTHODONT_H

enum { ORTHODONT_CHILDREN = 27, ORTHODONT_VISITS = 4 };

static const float orthodont_age[ORTHODONT_VISITS] = {8, 10, 12, 14};
static const float orthodont_distance[ORTHODONT_CHILDREN][ORTHODONT_VISITS] = {
    {26.0F, 25.0F, 29.0F, 31.0F}, {21.5F, 22.5F, 23.0F, 26.5F}, {23.0F, 22.5F, 24.0F, 27.5F},
    {25.5F, 27.5F, 26.5F, 27.0F}, {20.0F, 23.5F, 22.5F, 26.0F}, {24.5F, 25.5F, 27.0F, 28.5F},
    {22.0F, 22.0F, 24.5F, 26.5F}, {24.0F, 21.5F, 24.5F, 25.5F}, {23.0F, 20.5F, 31.0F, 26.0F},
    {27.5F, 28.0F, 31.0F, 31.5F}, {23.0F, 23.0F, 23.5F, 25.0F}, {21.5F, 23.5F, 24.0F, 28.0F},
    {17.0F, 24.5F, 26.0F, 29.5F}, {22.5F, 25.5F, 25.5F, 26.0F}, {23.0F, 24.5F, 26.0F, 30.0F},
    {22.0F, 21.5F, 23.5F, 25.0F}, {21.0F, 20.0F, 21.5F, 23.0F}, {21.0F, 21.5F, 24.0F, 25.5F},
    {20.5F, 24.0F, 24.5F, 26.0F}, {23.5F, 24.5F, 25.0F, 26.5F}, {21.5F, 23.0F, 22.5F, 23.5F},
    {20.0F, 21.0F, 21.0F, 22.5F}, {21.5F, 22.5F, 23.0F, 25.0F}, {23.0F, 23.0F, 23.5F, 24.0F},
    {20.0F, 21.0F, 22.0F, 21.5F}, {16.5F, 19.0F, 19.0F, 19.5F}, {24.5F, 25.0F, 28.0F, 28.0F}};

#endif
