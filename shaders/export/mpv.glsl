// An mpv user shader that merges $count exposures, packed side by side in the order $order EV.
// mpv keeps the shape of the packed picture, so tell it that of one exposure:
//
//   mpv --glsl-shader=mpv.glsl --video-aspect-override=16:9 packed.mp4

//!HOOK MAIN
//!BIND HOOKED
//!BIND tables
//!WIDTH HOOKED.w $count /
//!DESC hdrvideo: merge

$merge

//!HOOK MAIN
//!BIND HOOKED
//!SAVE HISTOGRAM
//!WIDTH 1024
//!HEIGHT 1
//!COMPONENTS 4
//!DESC hdrvideo: histogram

$histogram

//!HOOK MAIN
//!BIND HISTOGRAM
//!SAVE LEVELS
//!WIDTH 1
//!HEIGHT 1
//!COMPONENTS 2
//!DESC hdrvideo: levels

$levels

//!HOOK MAIN
//!BIND HOOKED
//!BIND LEVELS
//!DESC hdrvideo: tone mapping

$tonemap

//!TEXTURE tables
//!SIZE $width $height
//!FORMAT rgba16
//!FILTER NEAREST
$tables
