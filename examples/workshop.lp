\ How many stools and desks to build. Stools sell less well the more there are, and better beside desks.
Maximize
 profit: 16 stools + 31 desks - 14 overtime + [ - 2 stools ^ 2 + 2 stools * desks ] / 2
Subject To
 timber: 2 stools + 7 desks <= 45
 labour: 3 stools + 4 desks - 8 overtime <= 26
Bounds
 1 <= stools <= 10
General
 stools desks
Binary
 overtime
End
