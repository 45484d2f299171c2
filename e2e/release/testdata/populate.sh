# Fills the working directory, which is on a mount, with every kind of file. $1 is the release's binary.
globalfs=$1

# Bytes that take little room in an archive, though no two blocks of them are alike.
lines() { seq -f "$PWD $1 %0999.0f" "$2"; }

: >empty
echo small >small
lines large 1200 >large
echo first >appended && sync appended && echo second >>appended
lines overwritten 30 >overwritten && sync overwritten && echo middle | dd of=overwritten bs=1 seek=9000 conv=notrunc status=none
lines truncated 30 >truncated && truncate -s 20001 truncated
lines sparse 60 >sparse && truncate -s 1M sparse && lines end 60 >>sparse
lines punched 100 >punched && fallocate --punch-hole -o 10000 -l 20000 punched
fallocate -l 5000 allocated
"$globalfs" cp large copy
"$globalfs" concat joined small sparse small

mkdir -p nested/deeper/empty
echo linked >linked && ln linked nested/link
ln -s nested/deeper symlink
ln -s $'no\xffwhere' dangling
echo odd >$'odd \xff\n\xc3\xa9'
echo renamed >before && mv before nested/renamed
echo replaced >replaced && echo replacing >replacing && mv replacing replaced
echo removed >removed && rm removed && mkdir removed && rmdir removed
mkfifo fifo
mknod character c 240 7
mknod block b 241 70000
setfattr -n user.cloned -v value nested/deeper/empty
"$globalfs" cp -r nested/deeper clone

echo owned >owned && chown 1000:100 owned && chmod 6750 owned
mkdir -m 1777 sticky
touch -a -d '1960-01-02 03:04:05.000000006 UTC' small
touch -m -d '2200-01-02 03:04:05.000000007 UTC' small
touch empty
setfattr -n user.text -v value small nested
setfattr -n user.empty small
setfattr -n trusted.bytes -v 0x00ff small
setfattr -n security.label -v label small
setfattr -n user.removed -v gone small && setfattr -x user.removed small

mkdir .RepLevel=1/one-copy .KeepTogether/together public
lines one-copy 20 >one-copy/file
lines together 20 >together/file
lines hasty 20 >.SyncLevel=1/hasty
"$globalfs" public public
lines public 20 >public/file
