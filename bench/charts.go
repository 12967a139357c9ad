package main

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

	"github.com/broadcast/broadcast/internal/workload"
)

// colors gives each charted row its colour, from the Okabe-Ito palette, which
// stays distinct under colour blindness.
var colors = map[string]color.Color{
	"lockfree":           rgb(0x0072b2),
	"lockfree+RecvBatch": rgb(0x56b4e9),
	"lockbased":          rgb(0xe69f00),
	"tokio":              rgb(0xd55e00),
	"chan-select":        rgb(0x000000),
	"chan-range":         rgb(0x999999),
	"cond-ring":          rgb(0x009e73),
	"close-list":         rgb(0xcc79a7),
}

func rgb(c uint32) color.Color { return color.RGBA{uint8(c >> 16), uint8(c >> 8), uint8(c), 0xff} }

func colorOf(row string) color.Color {
	if strings.HasPrefix(row, "tokio") {
		row = "tokio"
	}
	return colors[row]
}

func (s sheet) draw(dir string) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	charted := s.where(func(c *cell) bool { return colorOf(c.row) != nil })
	var errs []error
	for name, chart := range map[string]func() (*plot.Plot, error){
		"throughput.svg": charted.table("int", "stream/1x").throughput,
		"contention.svg": charted.table("int", "contention").contention,
		"ladder.svg":     s.table("ladder", "1 to 1").ladder,
	} {
		p, err := chart()
		if err == nil {
			err = save(p, filepath.Join(dir, name))
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// save writes p with a white margin, so that it reads on a dark page too.
func save(p *plot.Plot, path string) error {
	const margin = 4 * vg.Millimeter
	svg := vgsvg.New(21*vg.Centimeter, 12*vg.Centimeter)
	page := draw.New(svg)
	page.SetColor(color.White)
	page.Fill(page.Rectangle.Path())
	p.Draw(draw.Crop(page, margin, -margin, margin, -margin))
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
	p.Legend.Top, p.Legend.TextStyle.Font.Size = true, 10
	return p
}

// receivers returns the columns without the prefix, which leaves their numbers.
func (s sheet) receivers(prefix string) (labels []string) {
	for _, column := range s.columns() {
		labels = append(labels, strings.TrimPrefix(column, prefix))
	}
	return labels
}

func (s sheet) values(row string, f figure) (values plotter.Values) {
	for _, column := range s.columns() {
		v, _ := s.at(column, row, f)
		values = append(values, v)
	}
	return values
}

func (s sheet) throughput() (*plot.Plot, error) {
	// The unit is in the title: a label on a log axis pads the plot out of shape.
	p := newPlot("Streaming from one sender: million deliveries a second (log scale, higher is better)", "receivers", "")
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, rgb(0xe5e5e5)
	p.Add(grid)
	for i, row := range s.rows() {
		var xys plotter.XYs
		for x, y := range s.values(row, func(r workload.Result) float64 { return 1e3 / r.NsPerDelivery() }) {
			xys = append(xys, plotter.XY{X: float64(x), Y: y})
		}
		line, points, err := plotter.NewLinePoints(xys)
		if err != nil {
			return nil, err
		}
		line.Color, points.Color, points.Shape, line.Width = colorOf(row), colorOf(row), plotutil.Shape(i), 1.2
		if strings.HasPrefix(row, "lockfree") {
			line.Width = 2.8
		}
		p.Add(line, points)
		p.Legend.Add(row, line, points)
	}
	p.NominalX(s.receivers("stream/1x")...)
	var ticks plot.ConstantTicks
	for _, v := range []float64{1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000} {
		ticks = append(ticks, plot.Tick{Value: v, Label: fmt.Sprint(v)})
	}
	p.Y.Min, p.Y.Max, p.X.Max = p.Y.Min/1.2, p.Y.Max*1.2, p.X.Max+1.1 // room for the legend
	ticks = slices.DeleteFunc(ticks, func(t plot.Tick) bool { return t.Value < p.Y.Min || t.Value > p.Y.Max })
	p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, ticks
	return p, nil
}

func (s sheet) contention() (*plot.Plot, error) {
	p := newPlot("Contention: each receiver wakes for each message and formats it (lower is better)", "receivers", "ns per delivery")
	const width = 4 * vg.Millimeter
	for i, row := range s.rows() {
		bars, err := plotter.NewBarChart(s.values(row, wall), width)
		if err != nil {
			return nil, err
		}
		bars.Color, bars.LineStyle.Width = colorOf(row), 0
		bars.Offset = width * vg.Length(2*i+1-len(s.rows())) / 2
		p.Add(bars)
		p.Legend.Add(row, bars)
	}
	p.NominalX(s.receivers("contention/")...)
	p.Legend.Left, p.Y.Max = true, p.Y.Max*1.4
	return p, nil
}

func (s sheet) ladder() (*plot.Plot, error) {
	p := newPlot("One producer, one consumer, flat out (longer is better)", "thousand deliveries per ms", "")
	rate := func(row string) float64 { return s.values(row, perMillisecond)[0] / 1000 }
	rows := slices.SortedFunc(slices.Values(s.rows()), func(a, b string) int { return cmp.Compare(rate(a), rate(b)) })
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
