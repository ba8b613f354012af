# The BAO measurements that Planck 2018 used.
bao.sixdf_2011_bao:
bao.sdss_dr7_mgs:
bao.sdss_dr12_consensus_bao:
