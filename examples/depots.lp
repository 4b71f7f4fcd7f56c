\ Each of 24 shops is served by one of four depots, within the depots' capacities. The numbers are made up.
Minimize
 cost: 15 north_1 + 11 north_2 + 50 north_3 + 33 north_4 + 18 north_5 + 19 north_6
   + 49 north_7 + 40 north_8 + 50 north_9 + 46 north_10 + 48 north_11 + 13 north_12
   + 10 north_13 + 31 north_14 + 31 north_15 + 19 north_16 + 48 north_17 + 48 north_18
   + 12 north_19 + 40 north_20 + 18 north_21 + 12 north_22 + 33 north_23 + 42 north_24
   + 50 east_1 + 43 east_2 + 42 east_3 + 38 east_4 + 13 east_5 + 25 east_6
   + 44 east_7 + 41 east_8 + 27 east_9 + 27 east_10 + 35 east_11 + 19 east_12
   + 22 east_13 + 33 east_14 + 40 east_15 + 32 east_16 + 13 east_17 + 21 east_18
   + 33 east_19 + 16 east_20 + 49 east_21 + 17 east_22 + 19 east_23 + 28 east_24
   + 31 south_1 + 40 south_2 + 25 south_3 + 46 south_4 + 37 south_5 + 18 south_6
   + 47 south_7 + 18 south_8 + 49 south_9 + 42 south_10 + 40 south_11 + 14 south_12
   + 21 south_13 + 18 south_14 + 46 south_15 + 41 south_16 + 50 south_17 + 27 south_18
   + 24 south_19 + 19 south_20 + 14 south_21 + 13 south_22 + 14 south_23 + 49 south_24
   + 16 west_1 + 50 west_2 + 42 west_3 + 13 west_4 + 32 west_5 + 27 west_6
   + 37 west_7 + 43 west_8 + 32 west_9 + 25 west_10 + 23 west_11 + 10 west_12
   + 20 west_13 + 50 west_14 + 17 west_15 + 48 west_16 + 25 west_17 + 50 west_18
   + 10 west_19 + 33 west_20 + 43 west_21 + 41 west_22 + 45 west_23 + 40 west_24
Subject To
 shop_1: north_1 + east_1 + south_1 + west_1 = 1
 shop_2: north_2 + east_2 + south_2 + west_2 = 1
 shop_3: north_3 + east_3 + south_3 + west_3 = 1
 shop_4: north_4 + east_4 + south_4 + west_4 = 1
 shop_5: north_5 + east_5 + south_5 + west_5 = 1
 shop_6: north_6 + east_6 + south_6 + west_6 = 1
 shop_7: north_7 + east_7 + south_7 + west_7 = 1
 shop_8: north_8 + east_8 + south_8 + west_8 = 1
 shop_9: north_9 + east_9 + south_9 + west_9 = 1
 shop_10: north_10 + east_10 + south_10 + west_10 = 1
 shop_11: north_11 + east_11 + south_11 + west_11 = 1
 shop_12: north_12 + east_12 + south_12 + west_12 = 1
 shop_13: north_13 + east_13 + south_13 + west_13 = 1
 shop_14: north_14 + east_14 + south_14 + west_14 = 1
 shop_15: north_15 + east_15 + south_15 + west_15 = 1
 shop_16: north_16 + east_16 + south_16 + west_16 = 1
 shop_17: north_17 + east_17 + south_17 + west_17 = 1
 shop_18: north_18 + east_18 + south_18 + west_18 = 1
 shop_19: north_19 + east_19 + south_19 + west_19 = 1
 shop_20: north_20 + east_20 + south_20 + west_20 = 1
 shop_21: north_21 + east_21 + south_21 + west_21 = 1
 shop_22: north_22 + east_22 + south_22 + west_22 = 1
 shop_23: north_23 + east_23 + south_23 + west_23 = 1
 shop_24: north_24 + east_24 + south_24 + west_24 = 1
 north: 6 north_1 + 8 north_2 + 15 north_3 + 25 north_4 + 21 north_5 + 12 north_6
   + 24 north_7 + 15 north_8 + 12 north_9 + 14 north_10 + 20 north_11 + 14 north_12
   + 8 north_13 + 15 north_14 + 7 north_15 + 11 north_16 + 12 north_17 + 14 north_18
   + 25 north_19 + 16 north_20 + 24 north_21 + 5 north_22 + 10 north_23 + 5 north_24 <= 67
 east: 10 east_1 + 12 east_2 + 10 east_3 + 14 east_4 + 15 east_5 + 23 east_6
   + 9 east_7 + 7 east_8 + 24 east_9 + 21 east_10 + 8 east_11 + 17 east_12
   + 21 east_13 + 24 east_14 + 17 east_15 + 17 east_16 + 25 east_17 + 13 east_18
   + 11 east_19 + 20 east_20 + 24 east_21 + 12 east_22 + 24 east_23 + 18 east_24 <= 79
 south: 22 south_1 + 9 south_2 + 13 south_3 + 8 south_4 + 17 south_5 + 5 south_6
   + 23 south_7 + 25 south_8 + 19 south_9 + 11 south_10 + 22 south_11 + 21 south_12
   + 8 south_13 + 22 south_14 + 23 south_15 + 20 south_16 + 20 south_17 + 8 south_18
   + 7 south_19 + 17 south_20 + 17 south_21 + 7 south_22 + 20 south_23 + 14 south_24 <= 75
 west: 19 west_1 + 10 west_2 + 14 west_3 + 20 west_4 + 13 west_5 + 17 west_6
   + 16 west_7 + 25 west_8 + 25 west_9 + 7 west_10 + 23 west_11 + 6 west_12
   + 24 west_13 + 25 west_14 + 21 west_15 + 17 west_16 + 24 west_17 + 13 west_18
   + 10 west_19 + 19 west_20 + 15 west_21 + 18 west_22 + 14 west_23 + 22 west_24 <= 83
Binary
 north_1 north_2 north_3 north_4 north_5 north_6 north_7 north_8 north_9 north_10 north_11 north_12
 north_13 north_14 north_15 north_16 north_17 north_18 north_19 north_20 north_21 north_22 north_23 north_24
 east_1 east_2 east_3 east_4 east_5 east_6 east_7 east_8 east_9 east_10 east_11 east_12
 east_13 east_14 east_15 east_16 east_17 east_18 east_19 east_20 east_21 east_22 east_23 east_24
 south_1 south_2 south_3 south_4 south_5 south_6 south_7 south_8 south_9 south_10 south_11 south_12
 south_13 south_14 south_15 south_16 south_17 south_18 south_19 south_20 south_21 south_22 south_23 south_24
 west_1 west_2 west_3 west_4 west_5 west_6 west_7 west_8 west_9 west_10 west_11 west_12
 west_13 west_14 west_15 west_16 west_17 west_18 west_19 west_20 west_21 west_22 west_23 west_24
End
