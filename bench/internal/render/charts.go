package render

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"image/color"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/broadcast/broadcast/bench/internal/sheet"
	"github.com/broadcast/broadcast/internal/workload"
)

// colors gives each charted row its colour, from the Okabe-Ito palette, which
// stays distinct under colour blindness.
var colors = map[string]color.Color{
	"lockfree":         rgb(0x0072b2),
	"lockfree+Consume": rgb(0x56b4e9),
	"lockbased":        rgb(0xe69f00),
	"chan-select":      rgb(0x000000),
	"chan-range":       rgb(0x999999),
	"cond-ring":        rgb(0x009e73),
	"close-list":       rgb(0xcc79a7),
}

func rgb(c uint32) color.Color { return color.RGBA{uint8(c >> 16), uint8(c >> 8), uint8(c), 0xff} }

const ladderColumn = "1 to 1"

// drawCharts writes the charts whose cells s has.
func drawCharts(s sheet.Sheet, dir string) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	charted := s.Where(func(c *sheet.Cell) bool { return colors[c.Row] != nil })
	charts := map[string]func() (*plot.Plot, error){}
	if len(s.Table("int")) > 0 {
		charts["stream.svg"] = func() (*plot.Plot, error) { return rates(charted, "Streaming from one sender", "stream/1x") }
		charts["lockstep.svg"] = func() (*plot.Plot, error) { return rates(charted, "Every message wakes every receiver", "lockstep/") }
	}
	if len(s.Table("ladder")) > 0 {
		charts["ladder.svg"] = func() (*plot.Plot, error) { return ladderChart(s.Table("ladder", ladderColumn)) }
	}
	var errs []error
	for name, chart := range charts {
		p, err := chart()
		if err == nil {
			err = save(p, filepath.Join(dir, name))
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// save writes p with a white margin, so that it reads on a dark page too. The
// legend gets a column of its own, where it can cover nothing.
func save(p *plot.Plot, path string) error {
	const margin = 4 * vg.Millimeter
	svg := vgsvg.New(21*vg.Centimeter, 12*vg.Centimeter)
	page := draw.New(svg)
	page.SetColor(color.White)
	page.Fill(page.Rectangle.Path())
	page = draw.Crop(page, margin, -margin, margin, -margin)
	legend := p.Legend
	p.Legend = plot.NewLegend()
	if width := legend.Rectangle(page).Size().X; width > 0 {
		page = draw.Crop(page, 0, -width-margin, 0, 0)
		legend.Draw(draw.Crop(page, page.Size().X+margin, width+margin, 0, -3*margin))
	}
	p.Draw(page)
	var b bytes.Buffer
	if _, err := svg.WriteTo(&b); err != nil {
		return err
	}
	return os.WriteFile(path, b.Bytes(), 0o644)
}

func newPlot(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Title.Padding = 3 * vg.Millimeter
	p.Legend.Top, p.Legend.Left, p.Legend.Padding, p.Legend.TextStyle.Font.Size = true, true, 2*vg.Millimeter, 10
	return p
}

// receivers returns the columns without the prefix, which leaves their numbers.
func receivers(s sheet.Sheet, prefix string) (labels []string) {
	for _, column := range s.Columns() {
		labels = append(labels, strings.TrimPrefix(column, prefix))
	}
	return labels
}

func values(s sheet.Sheet, row string, f sheet.Figure) (vs plotter.Values) {
	for _, column := range s.Columns() {
		v, _ := s.At(column, row, f)
		vs = append(vs, v)
	}
	return vs
}

// rates charts the workloads whose names are a prefix and a number of receivers.
func rates(s sheet.Sheet, title, prefix string) (*plot.Plot, error) {
	s = s.Table("int", prefix)
	// The unit is in the title: a label on a log axis pads the plot out of shape.
	p := newPlot(title+": million deliveries a second (log scale)", "receivers", "")
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, rgb(0xe5e5e5)
	p.Add(grid)
	for i, row := range s.Rows() {
		var xys plotter.XYs
		for x, y := range values(s, row, func(r workload.Result) float64 { return 1e3 / r.NsPerDelivery() }) {
			xys = append(xys, plotter.XY{X: float64(x), Y: y})
		}
		line, points, err := plotter.NewLinePoints(xys)
		if err != nil {
			return nil, err
		}
		line.Color, points.Color, points.Shape, line.Width = colors[row], colors[row], plotutil.Shape(i), 1.2
		if strings.HasPrefix(row, "lockfree") {
			line.Width = 2.8
		}
		p.Add(line, points)
		p.Legend.Add(row, line, points)
	}
	p.NominalX(receivers(s, prefix)...)
	var ticks plot.ConstantTicks
	for _, v := range []float64{1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000} {
		ticks = append(ticks, plot.Tick{Value: v, Label: fmt.Sprint(v)})
	}
	p.Y.Min, p.Y.Max = p.Y.Min/1.2, p.Y.Max*1.2
	ticks = slices.DeleteFunc(ticks, func(t plot.Tick) bool { return t.Value < p.Y.Min || t.Value > p.Y.Max })
	p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, ticks
	return p, nil
}

func ladderChart(s sheet.Sheet) (*plot.Plot, error) {
	p := newPlot("One producer, one consumer, flat out (longer is better)", "thousand deliveries per ms", "")
	rate := func(row string) float64 { return values(s, row, perMillisecond)[0] / 1000 }
	rows := slices.SortedFunc(slices.Values(s.Rows()), func(a, b string) int { return cmp.Compare(rate(a), rate(b)) })
	for i, row := range rows {
		bar, err := plotter.NewBarChart(plotter.Values{rate(row)}, 6*vg.Millimeter)
		if err != nil {
			return nil, err
		}
		bar.Horizontal, bar.XMin, bar.Color, bar.LineStyle.Width = true, float64(i), colors["chan-range"], 0
		if strings.HasPrefix(row, "broadcast") {
			bar.Color = colors["lockfree"]
		}
		p.Add(bar)
	}
	p.NominalY(rows...)
	p.X.Max *= 1.05
	return p, nil
}
