"""Listed contracts to an order, with linear and integer masters on HiGHS."""
